"""The errors of each group of trials, such as a language or an attack, and whether it differs from the rest."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from spoofkit.base.errors import SpoofkitError
from spoofkit.scoring.comparison import holm
from spoofkit.scoring.error_rates import Outcomes, counted_errors
from spoofkit.scoring.error_tables import Groups
from spoofkit.scoring.intervals import rate_interval
from spoofkit.scoring.metric_table import SIGNIFICANCE
from spoofkit.scoring.metrics import DetCurve

MOST_GROUPS = 200


class Grouping:
    """The trials of each value of a column. `speakers` holds a number for each trial's speaker, (trials,)."""

    def __init__(self, column: str, values: Sequence[str], is_bonafide: np.ndarray, speakers: np.ndarray) -> None:
        if (count := len(set(values))) > MOST_GROUPS:
            raise SpoofkitError(
                f"{column} has {count:,} values, and at most {MOST_GROUPS} can be groups. Add a coarser column."
            )
        self._is_bonafide = is_bonafide
        self._speakers = speakers
        names, self._codes = np.unique(np.asarray(values), return_inverse=True)
        # A placeholder that all bona fide trials share, as in a column of attacks, is no group.
        self._code_of = {
            name: code
            for code, name in enumerate(names.tolist())
            if len(names) == 1 or not np.array_equal(self._codes == code, is_bonafide)
        }

    def measure(self, scores: np.ndarray, outcomes: Outcomes) -> Groups:
        """Return each group's figures, as means over the seeds. `scores` is (seeds, trials)."""
        errors = outcomes.errors(self._is_bonafide)
        tests = {
            name: _Contrast(is_error[:, among].mean(axis=0), self._speakers[among])
            for name, (among, is_error) in errors.items()
        }
        groups = {}
        for value, code in self._code_of.items():
            inside = self._codes == code
            is_bonafide = self._is_bonafide[inside]
            figures: dict[str, Any] = {"bonafide": int(is_bonafide.sum()), "spoof": int((~is_bonafide).sum())}
            figures |= counted_errors(outcomes.of(inside), is_bonafide, self._speakers[inside])
            for name, (among, _) in errors.items():
                if name in figures:
                    figures[name] |= tests[name].against_rest(inside[among])
            # A group of spoofs alone, such as an attack, is set against all the bona fide trials.
            ranked = inside if is_bonafide.any() else inside | self._is_bonafide
            if figures["spoof"] and self._is_bonafide.any():
                figures |= _eer_with_interval(scores[:, ranked], self._is_bonafide[ranked], self._speakers[ranked])
            groups[value] = figures
        return groups


def _eer_with_interval(scores: np.ndarray, is_bonafide: np.ndarray, speakers: np.ndarray) -> dict[str, Any]:
    """At any threshold the EER lies between the two error rates, so their intervals together hold it."""
    curves = [DetCurve.of(of_seed[is_bonafide], of_seed[~is_bonafide]) for of_seed in scores]
    eer = float(np.mean([curve.eer for curve in curves]))
    thresholds = np.array([[curve.decision_threshold] for curve in curves])
    is_error = ((scores > thresholds) != is_bonafide).mean(axis=0)
    ends = [end for side in (is_bonafide, ~is_bonafide) for end in rate_interval(is_error[side], speakers[side])]
    return {"eer": eer, "eer_interval": [min(*ends, eer), max(*ends, eer)]}


class _Contrast:
    """A score test of whether an error is more or less frequent in some trials than in the rest.

    A speaker's trials go wrong together, so the variance is taken over speakers. That estimate is too small for a
    small group without errors, so the variance of a model with one correlation within speakers is its floor.
    """

    def __init__(self, is_error: np.ndarray, speakers: np.ndarray) -> None:
        self._speakers = np.unique(speakers, return_inverse=True)[1]
        self._residuals = is_error - is_error.mean()
        self._sizes = np.bincount(self._speakers)
        self._sums = np.bincount(self._speakers, self._residuals)
        self._variance = float(np.square(self._residuals).mean())
        pairs = max(1, (self._sizes * (self._sizes - 1)).sum())
        covariance = (np.square(self._sums).sum() - np.square(self._residuals).sum()) / pairs
        self._covariance = float(np.clip(covariance, 0, self._variance))

    def against_rest(self, inside: np.ndarray) -> dict[str, Any]:
        units = len(self._sizes)
        if inside.all() or units < 2:
            return {}
        share = inside.mean()
        speakers = self._speakers[inside]
        by_speaker = np.bincount(speakers, self._residuals[inside], units) - share * self._sums
        imbalance = np.bincount(speakers, minlength=units) - share * self._sizes
        within = (self._variance - self._covariance) * len(inside) * share * (1 - share)
        variance = max(units * by_speaker.var(ddof=1), within + self._covariance * np.square(imbalance).sum())
        excess = by_speaker.sum()
        p = 2 * special.stdtr(units - 1, -abs(excess) / np.sqrt(variance)) if variance > 1e-12 else 1.0
        return {"minus_rest": float(excess / (len(inside) * share * (1 - share))), "p": float(p)}


def mark_differences(table: Iterable[Groups]) -> None:
    """Add `differs` to each group of one table. The p-values are corrected for all of its tests together."""
    groups = [figures for of_system in table for figures in of_system.values()]
    tested = [(figures, figures[name]) for figures in groups for name in ("rejected", "accepted") if name in figures]
    tested = [(figures, error) for figures, error in tested if "p" in error]
    for figures in groups:
        figures["differs"] = False
    for (figures, error), p in zip(tested, holm([error["p"] for _, error in tested]), strict=True):
        error["corrected_p"] = p
        figures["differs"] |= p < SIGNIFICANCE
