"""Tables of each utterance's plain cues, and data directories with the silence cut off."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from spoofkit.audio.reader import file_format, stream_audio
from spoofkit.audio.silence import FRAMES_PER_SECOND, is_worth_trimming
from spoofkit.audio.statistics import Cues, measure_cues
from spoofkit.base.console import progress
from spoofkit.base.errors import SpoofkitError, error_context, summarise_list
from spoofkit.kaldi.datadir import AUDIO_CACHE, AudioSource, DataDir, write_data_dir
from spoofkit.kaldi.partition import PartOptions
from spoofkit.kaldi.tables import read_table, write_table
from spoofkit.kaldi.time_labels import RTTM

CUE_RATE = 16000
_BASIC_CUES = 5  # the columns that every table has


def measure_all_cues(source: AudioSource, blocks: Iterable[np.ndarray]) -> Cues:
    """Measure a recording, whose samples at `CUE_RATE` are `blocks`."""
    return measure_cues(blocks, CUE_RATE)._replace(file_format=file_format(source))


def write_cues(data: DataDir, part: PartOptions, path: Path, all_cues: bool) -> None:
    sources = data.audio()
    utterances = part.of(data.utterances)
    table = {}
    for name in progress(utterances, "measuring", len(utterances)):
        with error_context(name):
            blocks = stream_audio(sources[name], CUE_RATE)
            cues = measure_all_cues(sources[name], blocks) if all_cues else measure_cues(blocks, CUE_RATE)[:_BASIC_CUES]
        table[name] = " ".join(map(str, cues))
    write_table(path, table)


def _parse_cues(line: str) -> Cues:
    *numbers, last = line.split(maxsplit=len(Cues._fields) - 1)
    has_format = len(numbers) > _BASIC_CUES
    return Cues._make([*map(float, numbers), last] if has_format else [*map(float, [*numbers, last]), None, None])


def read_cues(path: Path, utterances: list[str]) -> list[Cues]:
    table = read_table(path)
    if missing := [name for name in utterances if name not in table]:
        raise SpoofkitError(f"{path} has no line for {summarise_list(missing)}. Measure the cues again (stage 5).")
    try:
        return [_parse_cues(table[name]) for name in utterances]
    except (TypeError, ValueError) as error:
        raise SpoofkitError(f"{path} is not a table of cues. Write it with local/measure_cues.py.") from error


def _speech_span(cues: Cues) -> tuple[float, float]:
    """Return the start and the end, in seconds, of what `trim_silence` keeps."""
    frame_count = round(cues.duration * CUE_RATE) * FRAMES_PER_SECOND // CUE_RATE
    first = round(cues.leading_silence * FRAMES_PER_SECOND)
    end = frame_count - round(cues.trailing_silence * FRAMES_PER_SECOND)
    if not is_worth_trimming(end - first):
        return 0, cues.duration
    return first / FRAMES_PER_SECOND, end / FRAMES_PER_SECOND


def write_trimmed(data: DataDir, cues_path: Path, target: Path) -> None:
    """Write a data directory whose segments leave out the silence at both ends of each utterance."""
    if target.resolve() == data.path.resolve():
        raise SpoofkitError(f"the trimmed copy would overwrite {data.path}. Name another folder.")
    kept = [name for name in data.table_names() if name.startswith("utt2") and name != "utt2num_frames"]
    kept += [RTTM] if data.has_time_labels else []
    tables = {name: data.table(name) for name in (*kept, "wav.scp")}
    tables["segments"] = {}
    tables["utt2dur"] = {}
    all_cues = read_cues(cues_path, data.utterances)
    for name, (recording, offset, _), cues in zip(data.utterances, data.segments(), all_cues, strict=True):
        start, end = _speech_span(cues)
        tables["segments"][name] = f"{recording} {offset + start:.5f} {offset + end:.5f}"
        tables["utt2dur"][name] = f"{end - start:.4f}"
    write_data_dir(target, tables, data.contents([AUDIO_CACHE]))
