"""Reading the scores of frames, and matching them with labels in time."""

import math
from array import array
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.text import stream_lines
from spoofkit.kaldi.archives import is_archive, read_archive, read_entry
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.tables import read_table
from spoofkit.kaldi.time_labels import RTTM, LabelFile, Labelled, read_time_labels, with_bare_ids
from spoofkit.scoring.frames import MOST_FRAMES_OFF
from spoofkit.scoring.localisation import FrameTrials
from spoofkit.scoring.matching import rekey_scores
from spoofkit.scoring.settings import TrialOptions
from spoofkit.sheets.labels import bare_id

FrameScores = dict[str, np.ndarray]  # each (frames,)
_FIRST_SCORE_COLUMN = 3  # after the id and the frame's index


def _score_columns(width: int, options: TrialOptions, path: Path) -> list[int]:
    """Return the index of the score, or those of the bona fide and the spoof logit."""
    first = _FIRST_SCORE_COLUMN
    words = options.score_column.split(",") if options.score_column else list(map(str, range(first, width + 1)))
    numbers = [int(word) for word in words if word.isdecimal() and first <= int(word) <= width]
    if len(numbers) != len(words) or not numbers:
        raise SpoofkitError(
            f"{path} has {width} columns, and must have ID INDEX SCORE. --score-column counts them all from 1."
        )
    if len(numbers) > 2 or (len(numbers) == 2 and not options.bonafide_logit):
        raise SpoofkitError(
            f"{path} has {len(numbers)} scores for each frame. Pick one with --score-column={first}, and add "
            "--higher-is-spoof if it is the spoof's. For two logits, give --bonafide-logit=1 or 2."
        )
    return [number - 1 for number in (numbers[::-1] if options.bonafide_logit == 2 else numbers)]


def _read_lines(path: Path, options: TrialOptions) -> FrameScores:
    """Read lines of ID INDEX SCORE..., in any order. There may be tens of millions, so none is kept."""
    listed: dict[str, tuple[array[int], array[float]]] = {}
    width = 0
    name = None
    for number, line in enumerate(stream_lines(path, options.encoding), 1):
        if not (fields := line.split()):
            continue
        if not width:
            width = len(fields)
            own, *other = _score_columns(width, options, path)
        if fields[0] != name:
            name = fields[0]
            indices, scores = listed.setdefault(name, (array("i"), array("f")))
        try:
            if len(fields) != width:
                raise ValueError
            indices.append(int(fields[1]))
            scores.append(float(fields[own]) - float(fields[other[0]]) if other else float(fields[own]))
        except (ValueError, OverflowError) as error:
            raise SpoofkitError(
                f"{path} line {number} is not an id, a frame's index and {width - 2} score(s). Fix the line."
            ) from error

    first_index = min((min(indices) for indices, _ in listed.values()), default=0)  # some programs count from 1
    by_name = {}
    for name, (indices, scores) in listed.items():
        order = np.argsort(indices)
        if first_index not in (0, 1) or not np.array_equal(
            np.take(indices, order), np.arange(len(order)) + first_index
        ):
            raise SpoofkitError(f"{path} lacks a frame of {name}, or has one twice. Give each index once, from 0.")
        by_name[name] = np.take(scores, order)
    return by_name


def _read_vectors(path: Path, vectors: Iterable[tuple[str, np.ndarray]]) -> FrameScores:
    by_name = {}
    for name, vector in vectors:
        if name in by_name or vector.size not in vector.shape:
            raise SpoofkitError(f"{path} must have one vector for each utterance, and has more for {name}. Fix it.")
        by_name[name] = vector.ravel()
    return by_name


def read_frame_scores(path: Path, options: TrialOptions | None = None, negate: bool = False) -> FrameScores:
    """Read an archive of Kaldi vectors, its scp file, or the peers' lines of ID INDEX SCORE..."""
    if path.suffix == ".scp":
        by_name = _read_vectors(path, ((name, read_entry(entry)) for name, entry in read_table(path).items()))
    elif is_archive(path):
        by_name = _read_vectors(path, read_archive(path))
    else:
        by_name = _read_lines(path, options or TrialOptions())
    if not by_name:
        raise SpoofkitError(f"{path} holds no scores. Check the path.")
    if bad := [name for name, scores in by_name.items() if not scores.size or not np.isfinite(scores).all()]:
        raise SpoofkitError(f"{path}: the scores of {summarise_list(bad)} are empty or not finite. Score them again.")
    return {name: -scores if negate else scores for name, scores in by_name.items()}


class TimeKey(NamedTuple):
    labels: LabelFile  # by utterance
    source: str
    speakers: Mapping[str, str] = {}

    @classmethod
    def of_data(cls, data: DataDir) -> "TimeKey":
        rows = zip(data.utterances, data.time_labels(), data.durations(), strict=True)
        labelled = {name: Labelled(stretches, seconds=seconds) for name, stretches, seconds in rows}
        speakers = dict(zip(map(bare_id, data.utterances), data.talkers(), strict=True))
        return cls(with_bare_ids(LabelFile(labelled)), str(data.path), speakers)

    @classmethod
    def read(cls, path: Path, encoding: str = "") -> "TimeKey":
        """`path` is a data directory or its rttm, or labels in any of their forms."""
        folder = path.parent if path.name == RTTM else path
        if not (folder / "utt2spk").is_file():
            return cls(with_bare_ids(read_time_labels(path, encoding)), str(path))
        if not (data := DataDir(folder)).has_time_labels:
            read_time_labels(folder / RTTM)  # which says what is wrong with it
        return cls.of_data(data)

    def _length(self, name: str, labelled: Labelled, frames: int, shift: float, source: object) -> float:
        """Return the utterance's seconds. Raises SpoofkitError if its frames do not fit."""
        scored = frames * shift
        seconds = labelled.last_time if labelled.seconds is None else labelled.seconds
        if seconds == math.inf:
            seconds = max(labelled.last_time, scored)
        if abs(seconds - scored) > MOST_FRAMES_OFF * shift + 1e-6:
            may_end_early = labelled.seconds is None and scored > seconds
            other = " If the labels end before the audio does, give the data directory." if may_end_early else ""
            raise SpoofkitError(
                f"{source} has {frames} frames of {name}, which is {scored:g} s, but by {self.source} it lasts "
                f"{seconds:g} s. Check --frame-shift.{other}"
            )
        return seconds

    def match(
        self, scores: Mapping[str, np.ndarray], shift: float, source: object, ignore_extra: bool = False
    ) -> tuple[list[str], FrameTrials]:
        """Return the utterances, in order, and their trials. No utterance is dropped."""
        by_id = rekey_scores(self.labels.recordings.keys(), scores)
        if unscored := sorted(self.labels.recordings.keys() - by_id.keys()):
            raise SpoofkitError(f"{source} has no frames of {summarise_list(unscored)}, which {self.source} lists.")
        labels = {name: own for name in sorted(by_id) if (own := self.labels.get(name))}
        if len(labels) < len(by_id) and not ignore_extra:
            extra = summarise_list(sorted(by_id.keys() - labels.keys()))
            raise SpoofkitError(f"{self.source} does not list {extra}, which {source} scores. Give --ignore-extra.")
        seconds = [self._length(name, own, len(by_id[name]), shift, source) for name, own in labels.items()]
        stretches = [own.stretches for own in labels.values()]
        trials = FrameTrials([by_id[name] for name in labels], stretches, seconds, shift)
        if not (trials.class_seconds.sum(axis=1) > 0).all():
            raise SpoofkitError(f"{self.source} labels the time of only one class, so there is no EER. Add the other.")
        return list(labels), trials
