"""Fitting a correction, a calibration and a threshold to a few recordings, and cross-validating that whole fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from spoofkit.adaptation.settings import DEFAULT_REJECT_SHARE, AdaptSettings
from spoofkit.backends.backend import ModelOutput
from spoofkit.base.console import suppress_logging
from spoofkit.scoring.adaptation_head import AdaptationHead, Ridge
from spoofkit.scoring.calibration import Calibration, calibrate

# For each recording, beside vectors whose mean square length is 1.
PENALTIES = (0.001, 0.01, 0.1)
_SCORE_ALONE = 1e6  # a penalty that leaves only the line through the score
IDENTITY = Calibration(scale=1.0, offset=0.0, threshold=0.0)
_FOLDS = 10
_FOLDS_OF_MANY = 4
_MANY = 300
_SIGNIFICANCE = 0.05
_LEAST_GAIN = 1.3  # in standard errors
_LEAST_THRESHOLD_GAIN = 1.5  # likewise; three errors that are mended, and none that is made, are enough


def folds_of(groups: np.ndarray, is_bonafide: np.ndarray) -> np.ndarray | None:
    """Return each recording's fold, with whole groups and both classes, or None if a fit would lack a class."""
    codes = np.unique(groups, return_inverse=True)[1]
    order = np.argsort(np.bincount(codes, is_bonafide) / np.bincount(codes), kind="stable")
    folds = np.argsort(order)[codes] % (_FOLDS if len(groups) < _MANY else _FOLDS_OF_MANY)
    return folds if all(set(is_bonafide[folds != fold]) == set(is_bonafide) for fold in set(folds)) else None


def _gain(before: np.ndarray, after: np.ndarray, is_bonafide: np.ndarray) -> tuple[float, float]:
    """The fall in the squared hinge loss, with its standard error. Unlike the errors among so few recordings, it
    still shows a gain where the margin only widens."""
    signs = np.where(is_bonafide, 1, -1)
    gains = np.square((1 - signs * before).clip(0)) - np.square((1 - signs * after).clip(0))
    sides = gains[is_bonafide], gains[~is_bonafide]
    return sum(side.mean() for side in sides), math.sqrt(sum(side.var() / max(1, len(side) - 1) for side in sides))


def _errors_are_lopsided(is_wrong: np.ndarray, is_bonafide: np.ndarray) -> bool:
    """Tell by Fisher's exact test whether one class has more than its share of the errors."""
    counts = [np.bincount(is_wrong[side], minlength=2) for side in (is_bonafide, ~is_bonafide)]
    return min(stats.fisher_exact(counts, side).pvalue for side in ("less", "greater")) < _SIGNIFICANCE


def _decides_better(new_accepts: np.ndarray, old_accepts: np.ndarray, is_bonafide: np.ndarray) -> bool:
    """Tell whether the new decisions lower the sum of the two error rates, and chance cannot explain it."""
    was_wrong = old_accepts != is_bonafide
    changes = was_wrong.astype(int) - (new_accepts != is_bonafide)
    weighted = changes / np.where(is_bonafide, is_bonafide.sum(), (~is_bonafide).sum())
    if weighted.sum() > _LEAST_THRESHOLD_GAIN * np.linalg.norm(weighted):
        return True
    return weighted.sum() > 0 and _errors_are_lopsided(was_wrong, is_bonafide)


class Fit(NamedTuple):
    penalty: float | None  # None is no correction
    calibration: Calibration
    scores: np.ndarray  # that the calibration was fitted on, (examples,)
    keeps_threshold: bool = False
    head: AdaptationHead | None = None


@dataclass
class Adapter:
    """It fits on examples, which are the segments of recordings. Each array has one value for each."""

    outputs: Sequence[ModelOutput]
    is_bonafide: np.ndarray
    owners: np.ndarray  # the number of its recording
    groups: list[np.ndarray]  # ways to keep recordings together, the strictest first
    settings: AdaptSettings
    earlier: Calibration | None  # that turns these scores into the model's decisions so far

    @cached_property
    def scores(self) -> np.ndarray:
        return np.array([output.score for output in self.outputs])

    @cached_property
    def ridge(self) -> Ridge:
        return Ridge(self.scores, [output.embeddings for output in self.outputs], self.is_bonafide)

    @property
    def can_learn(self) -> bool:
        return self.settings.learn != "false" and bool(self.outputs[0].embeddings) and not self.is_bonafide.all()

    def _splits(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows to fit on and the rows held out, for each fold. A class of one recording gives none."""
        for groups in (*self.groups, self.owners):
            folds = folds_of(groups[rows], self.is_bonafide[rows])
            if folds is not None:
                yield from ((rows[folds != fold], rows[folds == fold]) for fold in np.unique(folds))
                return

    def fit(self, rows: np.ndarray) -> Fit:
        """With a correction, everything is chosen on scores of recordings that the correction did not see."""
        is_bonafide = self.is_bonafide[rows]
        splits = list(self._splits(rows)) if self.can_learn else []
        held_out = {penalty: np.zeros(len(self.scores)) for penalty in (*PENALTIES, _SCORE_ALONE) if splits}
        for penalty, scores in held_out.items():
            for fitted, left_out in splits:
                scores[left_out] = self.ridge.scores(fitted, left_out, penalty)
        scores = self.scores[rows]

        def replaces_earlier(new: Calibration, new_scores: np.ndarray) -> bool:
            if self.settings.reject_share or is_bonafide.all() or not self.earlier:
                return True
            if self.settings.accept_share and self.earlier.threshold < self._cap(self.earlier, scores[~is_bonafide]):
                return True
            return _decides_better(new.accepts(new_scores), self.earlier.accepts(scores), is_bonafide)

        if splits:
            uncorrected = held_out[_SCORE_ALONE][rows]
            gains = {penalty: _gain(uncorrected, held_out[penalty][rows], is_bonafide) for penalty in PENALTIES}
            best = max(gains, key=gains.__getitem__)
            is_forced = self.settings.learn == "true"
            if is_forced or gains[best][0] > _LEAST_GAIN * gains[best][1]:
                corrected = Fit(best, self._calibration(held_out[best][rows], rows), held_out[best][rows])
                if is_forced or replaces_earlier(corrected.calibration, corrected.scores):
                    return corrected._replace(head=self.ridge.adaptation_head(rows, best))
        calibration = self._calibration(scores, rows)
        if not self.earlier or replaces_earlier(calibration, scores):
            return Fit(None, calibration, scores)
        if math.isfinite(self.earlier.lowest):  # it was fitted, and on far more than these recordings
            return Fit(None, self.earlier, scores, keeps_threshold=True)
        boundary = (self.earlier.threshold - self.earlier.offset) / self.earlier.scale
        return Fit(None, calibration._replace(threshold=calibration.apply(boundary)), scores, keeps_threshold=True)

    def _calibration(self, scores: np.ndarray, rows: np.ndarray) -> Calibration:
        """Of new recordings, k in n + 1 fall below the kth lowest of n, and that sets a threshold for a share."""
        is_bonafide = self.is_bonafide[rows]
        bonafide_count, spoof_count = (len(set(self.owners[rows][side])) for side in (is_bonafide, ~is_bonafide))
        reject = self.settings.reject_share
        if is_bonafide.all():  # nothing shows the slope, so it stays
            lowest = float(np.quantile(scores, reject or DEFAULT_REJECT_SHARE, method="weibull"))
            limit = math.log(bonafide_count + 1)
            earlier = self.earlier or IDENTITY
            return Calibration(earlier.scale, -earlier.scale * lowest, 0.0, -limit, min(limit, earlier.highest))
        calibration = calibrate(scores, is_bonafide).with_llr_bounds(bonafide_count, spoof_count)
        if reject:
            lowest = float(np.quantile(scores[is_bonafide], reject, method="weibull"))
            return calibration._replace(threshold=calibration.apply(lowest))
        return calibration._replace(threshold=max(calibration.threshold, self._cap(calibration, scores[~is_bonafide])))

    def _cap(self, calibration: Calibration, spoof_scores: np.ndarray) -> float:
        """Return the lowest threshold that accepts no more of the spoofs than was asked."""
        if not (share := self.settings.accept_share):
            return -math.inf
        return calibration.apply(float(np.quantile(spoof_scores, 1 - share, method="weibull")))

    @cached_property
    def final_fit(self) -> Fit:
        return self.fit(np.arange(len(self.scores)))

    @cached_property
    def held_out_fits(self) -> list[tuple[Fit, np.ndarray]]:
        """For each fold, a whole fit and the rows that it did not see. Nor did it see any of their group."""
        with suppress_logging():
            return [(self.fit(fitted), left_out) for fitted, left_out in self._splits(np.arange(len(self.scores)))]

    @cached_property
    def held_out_scores(self) -> np.ndarray:
        """Each example's score by the fit that left it out."""
        if not any(fit.head for fit, _ in self.held_out_fits):
            return self.scores  # a calibration alone does not change their order
        scores = np.zeros(len(self.scores))
        for fit, left_out in self.held_out_fits:
            for row in left_out:
                output = self.outputs[row]
                raw_score = fit.head.apply(output.score, output.embeddings) if fit.head else output.score
                scores[row] = fit.calibration.apply(raw_score)
        return scores
