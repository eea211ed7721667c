"""Scores of frames. Frame i covers the time from i to i + 1 shifts, and higher means bona fide."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.kaldi.time_labels import Stretch

UNLABELLED = -1  # beside 1 for bona fide and 0 for spoof
MOST_FRAMES_OFF = 1.5  # an encoder gives one too few, and the end of the audio lies within another


def moving_means(frames: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of each run of `count` frames, (runs,). Fewer frames than that are one run."""
    count = min(count, len(frames))
    return np.convolve(frames, np.ones(count) / count, "valid")


def lowest_mean(frames: np.ndarray, count: int) -> float:
    """Return an utterance's score: the mean of its worst run of `count` frames."""
    return float(moving_means(frames, count).min())


class Timing(NamedTuple):
    """What tells where an utterance's frames lie."""

    shift: float  # in seconds
    seconds: float = math.inf  # of the utterance, if that is known

    def _is_off(self, count: int) -> bool:
        """Audio that is analysed in blocks may lose a frame in each, so its frames are spread over its length."""
        return math.isfinite(self.seconds) and abs(self.seconds / self.shift - count) > MOST_FRAMES_OFF

    def on_grid(self, frames: np.ndarray) -> np.ndarray:
        """Return the scores, (frames,), with one for each shift."""
        if not self._is_off(len(frames)):
            return frames
        count = max(1, round(self.seconds / self.shift))
        return frames[((np.arange(count) + 0.5) * len(frames) / count).astype(int)]

    def classes(self, stretches: Sequence[Stretch], count: int) -> np.ndarray:
        """Return the class at the centre of each of `count` frames, (count,), as 1, 0 or `UNLABELLED`."""
        centres = (np.arange(count) + 0.5) * (self.seconds / count if self._is_off(count) else self.shift)
        classes = np.full(count, UNLABELLED, np.int8)
        for start, end, is_bonafide in stretches:
            classes[slice(*np.searchsorted(centres, [start, end]))] = is_bonafide
        return classes


class FrameLabels(NamedTuple):
    """An utterance's labels in time, for features whose length may not be known yet."""

    stretches: Sequence[Stretch]
    timing: Timing

    def classes(self, count: int) -> np.ndarray:
        return self.timing.classes(self.stretches, count)
