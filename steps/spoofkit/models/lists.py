"""Features, scores and embeddings for all the utterances of a list."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from spoofkit.audio.discovery import list_archive
from spoofkit.backends.backend import ModelOutput
from spoofkit.base.console import log, progress
from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.base.streams import concatenate_blocks
from spoofkit.kaldi.archives import archive_writer, array_writer
from spoofkit.kaldi.datadir import AudioSource, DataDir, parse_segment
from spoofkit.kaldi.partition import PartOptions
from spoofkit.kaldi.specifiers import parse_specifier, read_script
from spoofkit.kaldi.tables import read_table
from spoofkit.models.extraction import SingleExtractor
from spoofkit.models.front_end import FrontEnd, Piece
from spoofkit.models.inference import predict_utterances
from spoofkit.models.model import Model, SingleModel
from spoofkit.models.model_dir import frame_file
from spoofkit.models.stored_features import FeatureReader, ListedUtterance
from spoofkit.nnet.batching import by_length
from spoofkit.scoring.calibration import Calibration
from spoofkit.scoring.frames import Timing
from spoofkit.scoring.trials import write_scores

_MOST_ENCODED_AT_ONCE = 128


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
    """Return each utterance's number of frames. `permissive` skips audio that cannot be read."""

    def encode(utterances: Sequence[Iterable[Piece]]) -> list[np.ndarray]:
        return by_length(lambda ordered: map(concatenate_blocks, front_end.encode(ordered)), utterances)

    extractor = SingleExtractor("", front_end, feat_dim=0, backend=None)
    utterances = (ListedUtterance(name, sources[name]) for name in names)
    # An encoder's features are many times its input, and a whole group of them waits to be written.
    group_size = min(front_end.runner.batcher.group_size, _MOST_ENCODED_AT_ONCE) if front_end.needs_device else 1
    matrices = predict_utterances(extractor, encode, group_size, utterances)
    lengths = {}
    with array_writer(wspecifier, compress) as write:
        for name, matrix in zip(names, progress(matrices, "extracting", len(names)), strict=True):
            if isinstance(matrix, UnreadableAudio) and permissive:
                log.warning(f"skipping {matrix}")
            elif isinstance(matrix, SpoofkitError):
                raise matrix
            else:
                write(name, matrix)
                lengths[name] = len(matrix)
        if names and not lengths:
            raise SpoofkitError(f"none of the {len(names)} recordings could be read. Check the paths in the list.")
    skipped = f", and skipped {len(names) - len(lengths)}" if len(lengths) < len(names) else ""
    log.info(f"wrote the features of {len(lengths)} utterances{skipped}")
    return lengths


def predict_data(model: Model, data: DataDir, names: Sequence[str], raw: bool = False) -> Iterator[ModelOutput]:
    """Yield the output of each utterance, and raise the error of the first that has none."""
    reader = FeatureReader(data, exact=True)
    front_ends = model.front_ends()
    tables = model.directory.tables_read
    utterances = (reader.utterance(name, front_ends, tables) for name in names)
    for output in predict_utterances(model.extractor, partial(model.predict, raw=raw), model.group_size, utterances):
        if isinstance(output, SpoofkitError):
            raise output
        yield output


def _writing_frames(
    named: Iterable[tuple[str, ModelOutput]], data: DataDir, shift: float, calibration: Calibration | None, scores: Path
) -> Iterator[tuple[str, ModelOutput]]:
    """Pass the outputs on, and write their frames beside the file of scores, unless that is a stream."""
    if str(scores) == "-" or (scores.exists() and not scores.is_file()) or scores.parent == Path("/dev"):
        log.info("the frames' scores are written only beside a file of scores")
        yield from named
        return
    seconds = dict(zip(data.utterances, data.durations(), strict=True))
    with archive_writer(frame_file(scores)) as write:
        for name, output in named:
            assert output.frames is not None
            frames = Timing(shift, seconds[name]).on_grid(output.frames).astype(np.float32)
            write(name, calibration.linear(frames) if calibration else frames)
            yield name, output


def score_data(model: Model, data: DataDir, part: PartOptions, raw: bool, output: Path) -> None:
    names = part.of(data.utterances)
    outputs = progress(predict_data(model, data, names, raw), f"scoring {data.path.name}", len(names))
    named: Iterable[tuple[str, ModelOutput]] = zip(names, outputs, strict=True)
    if shift := model.directory.metadata.frame_shift:
        named = _writing_frames(named, data, shift, None if raw else model.directory.frame_calibration, output)
    write_scores(output, ((name, scored.score) for name, scored in named))
    log.info(f"scored {len(names)} utterances of {data.path}")


def write_embeddings(model: SingleModel, data: DataDir, part: PartOptions, wspecifier: str) -> None:
    names = part.of(data.utterances)
    outputs = progress(predict_data(model, data, names), "extracting", len(names))
    with array_writer(wspecifier) as write:
        for name, output in zip(names, outputs, strict=True):
            if not output.embeddings:
                raise SpoofkitError(
                    "this kind of system has no embedding. Name an i-vector system, an SVM or a network."
                )
            write(name, output.embeddings[0])
    log.info(f"wrote the vectors of {len(names)} utterances")
