"""Tables of each utterance's plain cues, and data directories with the silence cut off."""

from pathlib import Path

from spoofkit.audio._measures import Cues, measure_cues
from spoofkit.audio._reader import stream_audio
from spoofkit.audio._silence import FRAMES_PER_SECOND, is_worth_trimming
from spoofkit.base._console import progress
from spoofkit.base._errors import SpoofkitError, concerning, some
from spoofkit.kaldi._datadir import AUDIO_CACHE, DataDir, write_data_dir
from spoofkit.kaldi._partition import PartOptions
from spoofkit.kaldi._tables import read_table, write_table

_RATE = 16000


def write_cues(data: DataDir, part: PartOptions, path: Path) -> None:
    sources, names, table = data.audio(), part.of(data.utterances), {}
    for name in progress(names, "measuring", len(names)):
        with concerning(name):
            table[name] = " ".join(map(repr, measure_cues(stream_audio(sources[name], _RATE), _RATE)))
    write_table(path, table)


def read_cues(path: Path, utterances: list[str]) -> list[Cues]:
    table = read_table(path)
    if missing := [name for name in utterances if name not in table]:
        raise SpoofkitError(f"{path} has no line for {some(missing)}. Measure the cues again (stage 5).")
    try:
        return [Cues(*map(float, table[name].split())) for name in utterances]
    except (TypeError, ValueError) as error:
        raise SpoofkitError(f"{path} is not a table of five cues. Write it with local/measure_cues.py.") from error


def write_trimmed(data: DataDir, cues_path: Path, target: Path) -> None:
    """Its segments hold the samples that `without_silence` keeps."""
    if target.resolve() == data.path.resolve():
        raise SpoofkitError(f"the trimmed copy would overwrite {data.path}. Name another folder.")
    kept = [name for name in data.table_names() if name.startswith("utt2") and name != "utt2num_frames"]
    tables = {name: data.table(name) for name in (*kept, "wav.scp")}
    tables["segments"], tables["utt2dur"] = {}, {}
    all_cues = read_cues(cues_path, data.utterances)
    for name, (recording, offset, _), cues in zip(data.utterances, data.segments(), all_cues, strict=True):
        silent = [round(seconds * FRAMES_PER_SECOND) for seconds in (cues.leading_silence, cues.trailing_silence)]
        first, last = silent[0], round(cues.duration * _RATE) * FRAMES_PER_SECOND // _RATE - silent[1]
        start, end = (
            (first / FRAMES_PER_SECOND, last / FRAMES_PER_SECOND)
            if is_worth_trimming(last - first)
            else (0, cues.duration)
        )
        tables["segments"][name] = f"{recording} {offset + start:.5f} {offset + end:.5f}"
        tables["utt2dur"][name] = f"{end - start:.4f}"
    write_data_dir(target, tables, data.contents([AUDIO_CACHE]))
