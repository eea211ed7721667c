"""One verdict for a recording, from the windows of its scan (docs/answers.md).

A run of windows is evidence of a spoofed passage there. A recording is a spoof if its strongest runs stand out from
what chance gives for that speaker, or if nearly all of its windows are rejected.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spoofkit.scoring.calibration import Calibration
from spoofkit.systems.detection import SILENT, SPOOF, Detection, decide, probability_of
from spoofkit.systems.quality_flags import UNFAMILIAR, check_speech, flag_names

_LONGEST_TRIED_SECONDS = 120
_NEARLY_ALL = 0.85


def margin_of(score: float, threshold: float, calibration: Calibration | None) -> float:
    """Return by how much a score clears the threshold before the soft clipping, which would hide strong evidence."""
    if not calibration or not calibration.lowest < threshold < calibration.highest:
        return score - threshold
    return calibration.undo_soft_clip(score) - calibration.undo_soft_clip(threshold)


def _margin_of_most(margins: Sequence[float]) -> float:
    """Return a margin that is below 0 only if nearly all the windows are rejected."""
    return float(np.quantile(margins, _NEARLY_ALL))


class VerdictRule(NamedTuple):
    """The defaults were chosen on calls from the speakers of PA's train and dev, by tests/benchmarks/calls.py."""

    window: float  # in seconds, as are the next two
    hop: float
    passage: float = 8.0
    most_evidence: float = 8.0  # of a window
    sharpness: float = 8.0  # 1 would take the mean of the runs' likelihood ratios, and infinity their maximum
    caution: float = 3.75  # the evidence that a passage needs beyond chance
    # Where a speaker's usual window lies near the threshold, many are rejected by chance, and a passage needs more.
    safe_margin: float = 3.0  # from here on it needs no more
    caution_per_margin: float = 1.5

    def evidence(self, margins: Sequence[float]) -> tuple[np.ndarray, int]:
        """Return the log-likelihood ratio for a spoof of each run of windows, (runs,), and the length of a run."""
        count = min(len(margins), max(1, round((self.passage - self.window) / self.hop) + 1))
        overlap = count * self.window / (self.window + (count - 1) * self.hop)  # how often a run covers each moment
        of_windows = np.clip(-np.asarray(margins), -self.most_evidence, self.most_evidence)
        return np.convolve(of_windows, np.ones(count), "valid") / overlap, count

    def score(self, margins: Sequence[float]) -> float:
        """Return the recording's log-likelihood ratio. With one window, it has the sign of that window's margin."""
        evidence, _ = self.evidence(margins)
        strongest = (np.logaddexp.reduce(self.sharpness * evidence) - np.log(len(evidence))) / self.sharpness
        nearness = max(0.0, self.safe_margin - abs(float(np.median(margins))))
        caution = self.caution + self.caution_per_margin * nearness
        caution *= 1 - 1 / len(evidence)  # with one place to look, chance needs no allowance
        return min(float(caution - strongest), _margin_of_most(margins))

    def shortest_passage(self, windows: int, spoof_margin: float) -> float:
        """Return the seconds of typical spoofed speech that it takes to accuse a recording of this many windows."""
        most = min(windows, round(_LONGEST_TRIED_SECONDS / self.hop))
        for spoofed in range(1, most + 1):
            margins = np.full(windows, -spoof_margin)
            margins[(windows - spoofed) // 2 :][:spoofed] = spoof_margin
            if self.score(margins.tolist()) <= 0:
                return self.window + (spoofed - 1) * self.hop
        return math.inf


def join_spans(spans: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Join spans that touch. They come in the order of their starts."""
    joined: list[tuple[float, float]] = []
    for start, end in spans:
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, end))
    return tuple(joined)


class _SpokenWindow(NamedTuple):
    start: float
    end: float
    margin: float
    margins_by_attack: dict[str, float]
    rejected_by: tuple[str, ...]


class SegmentAggregator:
    def __init__(
        self,
        name: str,
        window: float,
        hop: float,
        calibration: Calibration | None = None,
        typical_spoof_score: float | None = None,
    ) -> None:
        self._name = name
        self._rule = VerdictRule(window, hop)
        self._calibration = calibration
        self._typical_spoof_score = typical_spoof_score
        self._spoken: list[_SpokenWindow] = []
        self._speech_seconds = 0.0
        self._end = 0.0
        self._counts: Counter[str] = Counter()
        self._warnings: dict[str, str] = {}  # one of each kind of doubt

    def add(self, window: Detection) -> None:
        start = window.start or 0.0
        end = window.end or 0.0
        self._speech_seconds += (window.speech_seconds or 0.0) * (end - self._end) / (end - start)
        self._last = window
        self._end = end
        if window.decision == SILENT:
            return

        def margin(score: float) -> float:
            return margin_of(score, window.threshold or 0.0, self._calibration)

        by_attack = {attack: margin(finding["score"]) for attack, finding in (window.findings or {}).items()}
        self._spoken.append(_SpokenWindow(start, end, margin(window.score), by_attack, window.rejected_by))
        self._counts.update(window.doubts)
        self._warnings |= {kind: warning for warning in window.warnings for kind in flag_names([warning])}
        self._knows_its_audio = window.unfamiliar is not None

    def verdict(self, read_warnings: Iterable[str]) -> Detection:
        """Return the answer for the whole recording. It has the doubts of most of the windows with speech."""
        usual = (warning for kind, warning in self._warnings.items() if 2 * self._counts[kind] > len(self._spoken))
        own = check_speech(self._name, self._speech_seconds, self._end)
        warnings = tuple(dict.fromkeys([*read_warnings, *usual, *own]))
        doubts = flag_names(warnings)
        prior = self._last.prior
        silent = replace(
            self._last,
            score=0.0,
            probability=prior,
            decision=SILENT,
            warnings=warnings,
            unfamiliar=None,
            start=None,
            end=None,
            rejected_by=(),
            doubts=doubts,
            speech_seconds=round(self._speech_seconds, 3),
            passages=(),
            findings={},
            threshold=0.0,  # the windows' threshold has been taken off their scores
        )
        if not self._spoken:
            return silent
        score = self._rule.score([window.margin for window in self._spoken])
        suspects = self._suspect_windows() if score <= 0 else []
        return replace(
            silent,
            score=score,
            probability=probability_of(score, prior),
            decision=decide(score, 0.0),
            warnings=warnings if suspects else (*warnings, *self._limit_warning()),
            unfamiliar=UNFAMILIAR in doubts if self._knows_its_audio else None,
            rejected_by=tuple(dict.fromkeys(member for window in suspects for member in window.rejected_by)),
            passages=join_spans((window.start, window.end) for window in suspects),
            findings=self._findings(score),
        )

    def _findings(self, score: float) -> dict[str, dict[str, object]]:
        """Apply the rule to each kind of attack. The lowest gets the recording's score, so that they agree with it."""
        scores = {
            attack: self._rule.score([window.margins_by_attack[attack] for window in self._spoken])
            for attack in self._spoken[0].margins_by_attack
        }
        if scores:
            scores[min(scores, key=scores.__getitem__)] = score
        return {attack: {"score": own, "decision": decide(own, 0.0)} for attack, own in scores.items()}

    def _suspect_windows(self) -> list[_SpokenWindow]:
        """Return the rejected windows of the runs that carry the verdict."""
        margins = [window.margin for window in self._spoken]
        evidence, count = self._rule.evidence(margins)
        is_strong = (evidence >= min(self._rule.caution, evidence.max())) | (_margin_of_most(margins) <= 0)
        is_in_strong_run = np.convolve(is_strong, np.ones(count)) > 0
        pairs = zip(self._spoken, is_in_strong_run, strict=True)
        return [window for window, is_suspect in pairs if is_suspect and decide(window.margin, 0.0) == SPOOF]

    def _limit_warning(self) -> list[str]:
        """Say how long a passage this model needs in this recording, if that is longer than a window."""
        spoof_margin = -self._rule.most_evidence
        if self._typical_spoof_score is not None and self._calibration:
            spoof_margin = self._typical_spoof_score - self._calibration.undo_soft_clip(self._calibration.threshold)
        shortest = self._rule.shortest_passage(len(self._spoken), spoof_margin)
        if shortest <= self._rule.window or len(self._spoken) == 1:
            return []
        length = f"under about {shortest:g} s" if math.isfinite(shortest) else "of any length"
        return [f"{self._name} may hold a spoofed passage {length}: this model cannot show one in so long a recording."]
