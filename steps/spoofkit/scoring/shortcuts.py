"""The shortcut audit: how well each plain cue, which says nothing of spoofing, tells the classes apart."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.audio.statistics import Cues
from spoofkit.scoring.cue_table import CUES
from spoofkit.scoring.metrics import DetCurve

_SIGNIFICANCE = 0.01  # for each cue, since there are seven


class LabelledCues(NamedTuple):
    cues: Sequence[Cues]
    is_bonafide: np.ndarray  # (utterances,)

    def column(self, name: str) -> np.ndarray | None:
        """Return one cue's values, (utterances,), or None if it was not measured."""
        values = [getattr(cues, name) for cues in self.cues]
        return None if None in values else np.array(values)


class CueResult(NamedTuple):
    """One cue, used as a detector. The arrays have the shape (utterances,)."""

    values: np.ndarray  # numbers, or the names of categories
    is_bonafide: np.ndarray
    scores: np.ndarray  # higher for what is more like bona fide speech in the reference set
    sign: int  # 1 if higher values mean bona fide, -1 if they mean spoof, and 0 for categories

    @property
    def eer(self) -> float:
        """Above 0.5, the cue points the other way than in the reference set."""
        return _tie_free_eer(self.scores, self.is_bonafide)

    def separates_classes(self, max_eer: float) -> bool:
        """Tell whether the cue reaches that EER, in either direction, and chance cannot explain it."""
        return min(self.eer, 1 - self.eer) <= max_eer and self._p_value() < _SIGNIFICANCE

    def _p_value(self) -> float:
        from scipy import stats  # it takes long to import, and most cues need no test

        classes = self.values[self.is_bonafide], self.values[~self.is_bonafide]
        if self.sign:
            return stats.mannwhitneyu(*classes).pvalue
        counts = [[np.sum(values == category) for category in set(self.values)] for values in classes]
        return stats.chi2_contingency(counts, correction=False).pvalue

    def typical_value(self, is_bonafide: bool) -> str:
        values = self.values[self.is_bonafide == is_bonafide]
        return f"{np.median(values):.4g}" if self.sign else str(Counter(values).most_common(1)[0][0])


def _tie_free_eer(scores: np.ndarray, is_bonafide: np.ndarray) -> float:
    """Cues are coarse and often equal, which the official EER would count against them."""
    return DetCurve.of(scores[is_bonafide], scores[~is_bonafide]).eer_without_ties


def _score_categories(values: np.ndarray, reference: np.ndarray, is_bonafide: np.ndarray) -> np.ndarray:
    """Score each category by how much more common it is in the reference's bona fide speech than in its spoofs."""
    score_of = {
        category: np.mean(reference[is_bonafide] == category) - np.mean(reference[~is_bonafide] == category)
        for category in set(values)
    }
    return np.array([score_of[category] for category in values])


def audit_cues(tested: LabelledCues, reference: LabelledCues) -> dict[str, CueResult]:
    """Try each measured cue on a set of both classes. The `reference` set decides which way it points."""
    results = {}
    for name in CUES:
        values = tested.column(name)
        reference_values = reference.column(name)
        if values is None or reference_values is None:
            continue
        if values.dtype.kind == "U":
            sign = 0
            scores = _score_categories(values, reference_values, reference.is_bonafide)
        else:
            sign = 1 if _tie_free_eer(reference_values, reference.is_bonafide) <= 0.5 else -1
            scores = sign * values
        results[name] = CueResult(values, tested.is_bonafide, scores, sign)
    return results
