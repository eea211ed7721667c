"""Features, scores and embeddings for all the utterances of a list."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from spoofkit.audio.discovery import list_archive
from spoofkit.base.console import log, progress
from spoofkit.base.errors import SpoofkitError, UnreadableAudio, error_context
from spoofkit.base.streams import concatenate_blocks, split_into_batches
from spoofkit.kaldi.archives import array_writer
from spoofkit.kaldi.datadir import AudioSource, DataDir, parse_segment
from spoofkit.kaldi.partition import PartOptions
from spoofkit.kaldi.specifiers import parse_specifier, read_script
from spoofkit.kaldi.tables import read_table
from spoofkit.models.front_end import FeatureReader, FrontEnd
from spoofkit.models.model import Model, SingleModel
from spoofkit.nnet.settings import SCORED_TOGETHER
from spoofkit.scoring.trials import write_scores


def read_audio_list(rspecifier: str, segments: str = "") -> dict[str, AudioSource]:
    specifier = parse_specifier(rspecifier, writing=False)
    script = specifier.scp if specifier.ark is None else specifier.ark
    entries = read_script(script or "") if specifier.ark is None else list_archive(specifier.ark)
    recordings = {key: AudioSource.from_wav_scp(entry) for key, entry in entries.items()}
    if not recordings:
        raise SpoofkitError(f"{script} is empty. List an id and its audio on each line.")
    if not segments:
        return recordings
    sources = {}
    for utterance, value in read_table(Path(segments)).items():
        recording, start, end = parse_segment(Path(segments), utterance, value)
        if recording not in recordings:
            raise SpoofkitError(f"{segments}: {utterance} is cut from {recording}, which {script} lacks. Add it.")
        sources[utterance] = recordings[recording]._replace(start=start, end=end)
    return sources


def write_features(
    front_end: FrontEnd,
    sources: Mapping[str, AudioSource],
    names: Sequence[str],
    wspecifier: str,
    compress: bool,
    permissive: bool = False,
) -> dict[str, int]:
    """Returns each utterance's number of frames. `permissive` skips audio that cannot be read."""
    lengths = {}
    with array_writer(wspecifier, compress) as write:
        for name in progress(names, "extracting", len(names)):
            try:
                with error_context(name):
                    matrix = concatenate_blocks(front_end.extract_source(sources[name]))
            except SpoofkitError as error:
                if not permissive or not isinstance(error.__cause__, UnreadableAudio):
                    raise
                log.warning(f"skipping {error}")
                continue
            write(name, matrix)
            lengths[name] = len(matrix)
        if names and not lengths:
            raise SpoofkitError(f"none of the {len(names)} recordings could be read. Check the paths in the list.")
    skipped = f", and skipped {len(names) - len(lengths)}" if len(lengths) < len(names) else ""
    log.info(f"wrote the features of {len(lengths)} utterances{skipped}")
    return lengths


def score_data(model: Model, data: DataDir, part: PartOptions, raw: bool, output: Path) -> None:
    reader = FeatureReader(data, exact=True)
    size = SCORED_TOGETHER if model.directory.needs_torch else 1
    groups = part.of(split_into_batches(data.utterances, size))
    names = [name for group in groups for name in group]
    scores = (
        score
        for group in groups
        for score in model.scores([reader.utterance(name, model.reuses_audio) for name in group], raw)
    )
    write_scores(output, zip(names, progress(scores, f"scoring {data.path.name}", len(names)), strict=True))
    log.info(f"scored {len(names)} utterances of {data.path}")


def write_embeddings(model: SingleModel, data: DataDir, part: PartOptions, wspecifier: str) -> None:
    reader = FeatureReader(data, exact=True)
    names = part.of(data.utterances)
    with array_writer(wspecifier) as write:
        for name in progress(names, "extracting", len(names)):
            write(name, model.embed(reader.utterance(name)))
    log.info(f"wrote the vectors of {len(names)} utterances")
