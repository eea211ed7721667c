"""The arithmetic of one verdict from many windows (docs/answers.md).

A run of windows is evidence of a spoofed passage there. A recording is a spoof if its strongest runs stand out from
what chance gives for that speaker, or if nearly all of its windows are rejected. Every `margins` is (windows,): by how
much each window's score clears the threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from spoofkit.audio.vad import runs_of
from spoofkit.detection.request import HOP_SECONDS, WINDOW_SECONDS

_LONGEST_TRIED_SECONDS = 120
_NEARLY_ALL = 0.85


def _margin_of_most(margins: np.ndarray) -> float:
    """Return a margin that is below 0 only if nearly all the windows are rejected."""
    return float(np.quantile(margins, _NEARLY_ALL))


class Verdict(NamedTuple):
    """The defaults were chosen on calls from the speakers of PA's train and dev, by tests/benchmarks/calls.py."""

    passage: float = 8.0  # the seconds of a run
    most_evidence: float = 8.0  # of a window
    sharpness: float = 8.0  # 1 would take the mean of the runs' likelihood ratios, and infinity their maximum
    caution: float = 2.0  # the evidence that a passage needs beyond chance
    # Where a speaker's usual window lies near the threshold, many are rejected by chance, and a passage needs more.
    safe_margin: float = 3.0  # from here on it needs no more
    caution_per_margin: float = 1.5
    longest_rejected: float = 0.2  # the share of the windows that may be rejected in a row, in a cleared recording
    # A call that is watched is judged again after every window, and each look is one more chance of a false alarm.
    watched_caution: float = 2.0  # the further evidence that a passage then needs
    watched_windows: int = 10  # from so many on, it is enough that nearly all are rejected

    def _evidence(self, margins: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the log-likelihood ratio for a spoof of each run of windows, (runs,), and the length of a run."""
        count = min(len(margins), self._run_windows)
        overlap = count * WINDOW_SECONDS / (WINDOW_SECONDS + (count - 1) * HOP_SECONDS)  # windows over each moment
        of_windows = np.clip(-margins, -self.most_evidence, self.most_evidence)
        return np.convolve(of_windows, np.ones(count), "valid") / overlap, count

    @property
    def _run_windows(self) -> int:
        return round((self.passage - WINDOW_SECONDS) / HOP_SECONDS) + 1

    def _strongest_and_caution(self, margins: np.ndarray) -> tuple[float, float, int]:
        """Return the evidence of the strongest runs, what it must exceed, and the number of runs."""
        evidence, _ = self._evidence(margins)
        strongest = (np.logaddexp.reduce(self.sharpness * evidence) - np.log(len(evidence))) / self.sharpness
        nearness = max(0.0, self.safe_margin - abs(float(np.median(margins))))
        return float(strongest), self.caution + self.caution_per_margin * nearness, len(evidence)

    def margin(self, margins: np.ndarray) -> float:
        """Return the margin of the whole recording. With one window, it has the sign of that window's."""
        strongest, caution, runs = self._strongest_and_caution(margins)
        caution *= 1 - 1 / runs  # with one place to look, chance needs no allowance
        return min(caution - strongest, _margin_of_most(margins))

    def is_sure_early(self, margins: np.ndarray) -> bool:
        """Tell whether a recording may be called a spoof while it still goes on."""
        strongest, caution, _ = self._strongest_and_caution(margins)
        has_passage = len(margins) >= self._run_windows and strongest >= caution + self.watched_caution
        return has_passage or (len(margins) >= self.watched_windows and _margin_of_most(margins) <= 0)

    def suspects(self, margins: np.ndarray) -> np.ndarray:
        """Mark the rejected windows of the runs that carry a verdict of spoof."""
        evidence, count = self._evidence(margins)
        is_strong = (evidence >= min(self.caution, evidence.max())) | (_margin_of_most(margins) <= 0)
        return (np.convolve(is_strong, np.ones(count)) > 0) & (margins <= 0)

    def is_contested(self, margins: np.ndarray) -> bool:
        """Tell whether too much was rejected to clear the recording, though it is too little to accuse it."""
        longest = np.diff(runs_of(margins <= 0)).max(initial=0)
        return bool(longest > self.longest_rejected * len(margins) or np.median(margins) <= 0)

    def shortest_passage(self, windows: int, spoof_margin: float) -> float:
        """Return the seconds of typical spoofed speech that it takes to accuse a recording of this many windows."""
        most = min(windows, round(_LONGEST_TRIED_SECONDS / HOP_SECONDS))
        for spoofed in range(1, most + 1):
            margins = np.full(windows, -spoof_margin)
            margins[(windows - spoofed) // 2 :][:spoofed] = spoof_margin
            if self.margin(margins) <= 0:
                return WINDOW_SECONDS + (spoofed - 1) * HOP_SECONDS
        return math.inf


# With a model that scores frames, a window has the score of its worst moment, so one window is a whole run. The caution
# is the least that gave no false alarm on calls from LA dev, by tests/benchmarks/passages.py.
FRAME_VERDICT = Verdict(passage=WINDOW_SECONDS, caution=3.0)
