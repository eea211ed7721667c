"""How well the scores of frames find the spoofed time: the range EER, and the segment EER.

Zhang et al. 2023 (arXiv 2305.17739) define both. Time without a label counts in neither.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.time_labels import Stretch
from spoofkit.scoring.frames import FrameLabels
from spoofkit.scoring.intervals import Resamples
from spoofkit.scoring.metrics import DetCurve

RESOLUTIONS_MS = (20, 160)
_SHORTEST_SECONDS = 1e-5  # less of a class in a segment is rounding
# Resamples are counted in bins of the score, which are finest near the EER. Many utterances need and get fewer.
_MOST_CELLS = 1 << 23
_BINS = (128, 4096)
_RESAMPLES_AT_ONCE = 100


class Pieces(NamedTuple):
    """Pieces of time, each with one score. Every array but `counts` is (pieces,), utterance after utterance."""

    scores: np.ndarray
    bonafide: np.ndarray  # its weight in that class
    spoof: np.ndarray
    counts: np.ndarray  # of the pieces of each utterance, (utterances,)

    def curve(self) -> DetCurve:
        """Pieces with one score are rejected together, as a threshold would reject them."""
        if not (self.bonafide.any() and self.spoof.any()):
            raise SpoofkitError("the labels in time hold only one class, so there is no EER. Check the labels.")
        order = np.argsort(self.scores)
        scores = self.scores[order]
        is_last = np.append(scores[1:] != scores[:-1], True)

        def share_rejected(weights: np.ndarray) -> np.ndarray:
            sums = np.cumsum(weights[order], dtype=np.float64)[is_last]
            return np.append(0, sums / sums[-1])

        thresholds = np.append(scores[0] - 0.001, scores[is_last])
        return DetCurve(share_rejected(self.bonafide), 1 - share_rejected(self.spoof), thresholds)

    def eer_and_resampled(self, resamples: Resamples) -> tuple[float, np.ndarray]:
        """Return the EER, and that of each resample of the utterances, (resamples,)."""
        curve = self.curve()
        gaps = np.linspace(-1, 1, int(np.clip(_MOST_CELLS // resamples.unit_count, *_BINS))) ** 3
        places = np.searchsorted(curve.misses - curve.false_alarms, gaps[1:-1])
        thresholds = np.unique(curve.thresholds[places])
        bin_count = len(thresholds) + 1
        cells = np.repeat(resamples.units * bin_count, self.counts) + np.searchsorted(thresholds, self.scores)
        shape = (resamples.unit_count, bin_count)
        by_class = [np.bincount(cells, weights, math.prod(shape)).reshape(shape) for weights in self[1:3]]

        eers = []
        for times in resamples.times(_RESAMPLES_AT_ONCE):
            sums = [np.pad(np.cumsum(times @ by_unit, axis=1), ((0, 0), (1, 0))) for by_unit in by_class]
            misses, rejected = (rows / np.maximum(rows[:, -1:], 1e-300) for rows in sums)
            eers += [np.interp(0, excess, rates) for excess, rates in zip(misses + rejected - 1, misses, strict=True)]
        return curve.eer, np.array(eers)


class FrameTrials:
    """The frames' scores of some utterances beside their labels. All lie on one axis of time, end to end."""

    def __init__(
        self, scores: Sequence[np.ndarray], labels: Sequence[Sequence[Stretch]], seconds: Sequence[float], shift: float
    ) -> None:
        """`seconds` is the length of each utterance. Its last score holds to there."""
        self.shift = shift
        self._scores = np.concatenate(scores)
        self._counts = np.array(list(map(len, scores)))
        self._seconds = np.array(seconds)
        self._starts = np.append(0, np.cumsum(np.maximum(self._seconds, self._counts * shift)))
        self._spans: dict[bool, list[tuple[int, float, float]]] = {True: [], False: []}
        for number, (stretches, length) in enumerate(zip(labels, seconds, strict=True)):
            for start, end, is_bonafide in stretches:
                self._spans[is_bonafide].append((number, min(start, length), min(end, length)))

    def _seconds_before(self, times: np.ndarray, is_bonafide: bool) -> np.ndarray:
        """Return how much of a class lies before each time on the one axis."""
        numbers, starts, ends = np.array(self._spans[is_bonafide] or [(0, 0, 0)]).T
        edges = np.column_stack([starts, ends]) + self._starts[numbers.astype(int), None]
        sums = np.cumsum(ends - starts)
        return np.interp(times, edges.ravel(), np.column_stack([sums - (ends - starts), sums]).ravel())

    @cached_property
    def class_seconds(self) -> np.ndarray:
        """The bona fide and the spoofed seconds of each utterance, (2, utterances)."""
        return np.diff([self._seconds_before(self._starts, is_bonafide) for is_bonafide in (True, False)])

    @property
    def unlabelled_seconds(self) -> float:
        return max(0.0, round(float(self._seconds.sum() - self.class_seconds.sum()), 3))

    def resamples(self, speakers: Sequence[str] = ()) -> Resamples:
        return Resamples(self.class_seconds > _SHORTEST_SECONDS, speakers)

    def ranges(self) -> Pieces:
        """Each frame weighs the seconds that it holds of each class."""
        edges = np.append(np.repeat(self._starts[:-1], self._counts) + self.shift * _places(self._counts), np.inf)
        bonafide, spoof = (np.diff(self._seconds_before(edges, kind)).astype(np.float32) for kind in (True, False))
        return Pieces(self._scores, bonafide, spoof, self._counts)

    def fits(self, resolution: float) -> bool:
        frames = resolution / self.shift
        return round(frames) >= 1 and math.isclose(frames, round(frames), rel_tol=1e-6)

    def segments(self, resolution: float) -> Pieces:
        """A segment is a spoof if any of its time is, and has the lowest score of its frames."""
        if not self.fits(resolution):
            raise SpoofkitError(f"a resolution of {resolution:g} s is no multiple of the shift, {self.shift:g} s.")
        counts = np.round(self._seconds / resolution).astype(int)
        places = _places(counts)
        size = round(resolution / self.shift)
        ends = np.cumsum(self._counts)
        first = np.repeat(ends - self._counts, counts) + size * places
        last = np.repeat(ends - 1, counts)
        scores = self._scores[np.minimum(first, last)]
        for offset in range(1, size):
            np.minimum(scores, self._scores[np.minimum(first + offset, last)], out=scores)
        del first, last

        starts = np.repeat(self._starts[:-1], counts) + resolution * places
        stops = np.minimum(starts + resolution, np.repeat(self._starts[1:], counts))
        has_bonafide, has_spoof = (
            self._seconds_before(stops, kind) - self._seconds_before(starts, kind) > _SHORTEST_SECONDS
            for kind in (True, False)
        )
        return Pieces(scores, has_bonafide & ~has_spoof, has_spoof, counts)

    def measure(self, resamples: Resamples) -> dict[str, tuple[float, np.ndarray]]:
        """Return each metric that suits the shift, with its value in each resample."""
        measured = {"range_eer": self.ranges().eer_and_resampled(resamples)}
        for milliseconds in RESOLUTIONS_MS:
            if self.fits(milliseconds / 1000) and (pieces := self.segments(milliseconds / 1000)).bonafide.any():
                measured[f"segment_eer_{milliseconds}ms"] = pieces.eer_and_resampled(resamples)
        return measured

    def describe(self) -> dict[str, float]:
        bonafide, spoof = self.class_seconds.sum(axis=1).round(3).tolist()
        amounts = {"bonafide_seconds": bonafide, "spoof_seconds": spoof, "unlabelled_seconds": self.unlabelled_seconds}
        return {"frame_shift": self.shift, **amounts}


def frame_trials(scores: Sequence[np.ndarray], labels: Sequence[FrameLabels]) -> FrameTrials:
    """Pair a network's own frames with their labels."""
    on_grid = [own.timing.on_grid(frames) for frames, own in zip(scores, labels, strict=True)]
    shift = labels[0].timing.shift
    seconds = [min(own.timing.seconds, (len(frames) + 1) * shift) for frames, own in zip(on_grid, labels, strict=True)]
    return FrameTrials(on_grid, [own.stretches for own in labels], seconds, shift)


def validate_frames(log_odds: Sequence[np.ndarray], labels: Sequence[FrameLabels]) -> dict[str, float]:
    """Return the cross-entropy of the labelled time and the range EER, as a training's history names them."""
    pieces = frame_trials(log_odds, labels).ranges()
    losses = pieces.bonafide @ np.logaddexp(0, -pieces.scores) + pieces.spoof @ np.logaddexp(0, pieces.scores)
    return {"dev_eer": pieces.curve().eer, "dev_loss": float(losses / (pieces.bonafide + pieces.spoof).sum())}


def _places(counts: np.ndarray) -> np.ndarray:
    """Return 0 to count - 1 for each of the counts, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
