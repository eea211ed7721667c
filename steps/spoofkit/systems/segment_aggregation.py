"""One verdict for a recording, from the windows of its scan (docs/product.md).

A run of windows is evidence of a spoofed passage there. The verdict weighs the mean of that evidence over all the
places, not the worst place, so that a longer call is not accused more easily.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from spoofkit.sheets.labels import BONAFIDE, SPOOF
from spoofkit.systems.detection import SILENT, Detection, probability_of
from spoofkit.systems.quality_flags import UNFAMILIAR, check_speech, flag_names

PASSAGE_SECONDS = 8.0
MOST_EVIDENCE = 5.0  # of a window; it matters for a model whose scores are not calibrated
THRESHOLD = -1.0


def passage_evidence(margins: Sequence[float], window: float, hop: float, seconds: float) -> tuple[np.ndarray, int]:
    """The log-likelihood ratio for a spoof of each run of windows that spans `seconds`, and the length of a run."""
    count = min(len(margins), max(1, round((seconds - window) / hop) + 1))
    overlap = count * window / (window + (count - 1) * hop)  # how often a run covers each moment
    return np.convolve(-np.clip(margins, -MOST_EVIDENCE, MOST_EVIDENCE), np.ones(count), "valid") / overlap, count


def recording_score(evidence: np.ndarray) -> float:
    return float(np.log(len(evidence)) - np.logaddexp.reduce(evidence))


class SegmentAggregator:
    def __init__(self, name: str, window: float, hop: float) -> None:
        self._name = name
        self._window = window
        self._hop = hop
        self._spoken: list[tuple[float, float, float]] = []  # start, end and margin
        self._speech_seconds = self._end = 0.0
        self._counts: Counter[str] = Counter()
        self._warnings: dict[str, str] = {}  # one of each kind of doubt

    def add(self, window_result: Detection, margin: float) -> None:
        start = window_result.start or 0.0
        end = window_result.end or 0.0
        self._speech_seconds += (window_result.speech_seconds or 0.0) * (end - self._end) / (end - start)
        self._last = window_result
        self._end = end
        if window_result.decision != SILENT:
            self._spoken.append((start, end, margin))
            self._counts.update(window_result.doubts)
            self._warnings |= {kind: warning for warning in window_result.warnings for kind in flag_names([warning])}
            self._knows_its_audio = window_result.unfamiliar is not None

    def verdict(self, read_warnings: Iterable[str]) -> Detection:
        """It has the doubts of most of the windows with speech."""
        usual = (warning for kind, warning in self._warnings.items() if 2 * self._counts[kind] > len(self._spoken))
        own = check_speech(self._name, self._speech_seconds, self._end)
        warnings = tuple(dict.fromkeys([*read_warnings, *usual, *own]))
        doubts = flag_names(warnings)
        speech = round(self._speech_seconds, 3)
        last = self._last
        prior = self._last.prior
        silent = Detection(last.file, 0.0, prior, prior, SILENT, warnings, doubts=doubts, speech_seconds=speech)
        if not self._spoken:
            return replace(silent, passages=())
        margins = [margin for _, _, margin in self._spoken]
        evidence, count = passage_evidence(margins, self._window, self._hop, PASSAGE_SECONDS)
        score = recording_score(evidence) - THRESHOLD
        return replace(
            silent,
            score=score,
            probability=probability_of(score, prior),
            decision=BONAFIDE if score > 0 else SPOOF,
            unfamiliar=UNFAMILIAR in doubts if self._knows_its_audio else None,
            passages=() if score > 0 else self._passages(evidence, count),
        )

    def _passages(self, evidence: np.ndarray, count: int) -> tuple[tuple[float, float], ...]:
        """The rejected windows of the runs that carry the verdict, joined where they touch."""
        suspect = np.convolve(evidence >= -THRESHOLD, np.ones(count)) > 0
        passages: list[tuple[float, float]] = []
        for (start, end, margin), is_suspect in zip(self._spoken, suspect, strict=True):
            if is_suspect and margin <= 0:
                passages.append((passages.pop()[0] if passages and start <= passages[-1][1] else start, end))
        return tuple(passages)
