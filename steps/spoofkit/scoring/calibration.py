"""Logistic regression from scores to log-likelihood ratios."""

import math
import warnings
from typing import NamedTuple, TypeVar

import numpy as np

from spoofkit.base.console import log
from spoofkit.scoring.metrics import DetCurve

# The penalty is a Gaussian prior on the weights of standardised scores, with this variance shared among them.
_PRIOR_VARIANCE = 16.0
# Trials share speakers and attacks, so a large dev set is worth far fewer independent ones.
_MOST_INDEPENDENT_TRIALS = 2000
_SMALLEST_SLOPE = 1e-3
_BEND = 1.0

S = TypeVar("S", float, np.ndarray)


class Calibration(NamedTuple):
    """Soft-clipped affine calibration. It never reaches its bounds, so the order of the scores is kept."""

    scale: float
    offset: float
    threshold: float  # of the calibrated score, at dev's EER
    lowest: float = -math.inf
    highest: float = math.inf

    def as_dict(self) -> dict[str, float]:
        """Return the fields, without any bound that it lacks."""
        return {name: value for name, value in self._asdict().items() if math.isfinite(value)}

    def linear(self, score: S) -> S:
        """What a fusion takes: a bound speaks of what dev can show, not of how sure one member is beside another."""
        return self.scale * score + self.offset

    def apply(self, score: float) -> float:
        return self.soft_clip(self.linear(score))

    def accepts(self, raw_scores: np.ndarray) -> np.ndarray:
        """Tell which raw scores, (trials,), lie above the threshold once they are calibrated."""
        return np.array([self.apply(score) > self.threshold for score in raw_scores.tolist()])

    def _bend(self, value: float) -> tuple[float, float]:
        """By how much the value lies past the start of the bend, and how much room the bend has."""
        limit = self.highest if value > 0 else -self.lowest
        room = min(_BEND, limit / 2)
        return abs(value) - (limit - room), room

    def soft_clip(self, value: float) -> float:
        excess, room = self._bend(value)
        return math.copysign(abs(value) - excess + room * excess / (room + excess), value) if excess > 0 else value

    def undo_soft_clip(self, value: float) -> float:
        """The inverse of `soft_clip`."""
        excess, room = self._bend(value)
        if excess <= 0:
            return value
        return math.copysign(abs(value) - excess + room * excess / max(room - excess, 1e-300), value)

    def with_llr_bounds(self, bonafide_trials: int, spoof_trials: int) -> "Calibration":
        """A score that no spoof of n has reached is worth odds of n + 1 to 1 at most, and likewise the other way."""
        bounded = self._replace(lowest=-math.log(bonafide_trials + 1), highest=math.log(spoof_trials + 1))
        return bounded._replace(threshold=bounded.soft_clip(self.undo_soft_clip(self.threshold)))

    def with_min_bpcer(self, share: float, bonafide: np.ndarray) -> "Calibration":
        """With a threshold that rejects at least that share of these raw scores. Dev's attacks are known ones, so a
        threshold that suits them lets many new ones pass."""
        least = self.apply(float(np.quantile(bonafide, share))) if share else -math.inf
        return self._replace(threshold=max(self.threshold, least))


def safe_std(scores: np.ndarray) -> np.ndarray:
    deviation = scores.std(axis=0)
    return np.where(deviation > 0, deviation, 1.0)


def fit_logistic(
    standardised: np.ndarray, is_bonafide: np.ndarray, regularisation: float = 1.0, prior: float = 0.5
) -> tuple[np.ndarray, float]:
    """Fit weights, (systems,), and a bias that turn scores, (trials, systems), into log-likelihood ratios."""
    from sklearn.linear_model import LogisticRegression  # applying a calibration need not wait for it

    trials, systems = standardised.shape
    class_weight = np.where(is_bonafide, prior / is_bonafide.sum(), (1 - prior) / (~is_bonafide).sum())
    trial_weights = class_weight * min(trials, _MOST_INDEPENDENT_TRIALS)
    penalty = systems * max(regularisation, 1e-12) / _PRIOR_VARIANCE
    regression = LogisticRegression(C=1 / penalty, solver="newton-cg", tol=1e-10, max_iter=1000)
    with warnings.catch_warnings(action="ignore"):  # its line search complains once rounding is all that is left
        regression.fit(standardised, is_bonafide, trial_weights)
    return regression.coef_[0], float(regression.intercept_[0]) - math.log(prior / (1 - prior))


def calibrate(scores: np.ndarray, is_bonafide: np.ndarray) -> Calibration:
    """A rising map, so that the ranking of trials, and with it the EER, is never changed."""
    mean = scores.mean()
    deviation = float(safe_std(scores))
    weights, bias = fit_logistic(((scores - mean) / deviation)[:, None], is_bonafide)
    slope = float(weights[0])
    if slope < _SMALLEST_SLOPE:
        log.warning("on dev these scores are no better than chance, so once calibrated they all lie near 0")
        slope, bias = _SMALLEST_SLOPE, 0.0
    line = with_threshold(slope / deviation, float(bias - slope * mean / deviation), scores, is_bonafide)
    return line.with_llr_bounds(int(is_bonafide.sum()), int((~is_bonafide).sum()))


def with_threshold(scale: float, offset: float, scores: np.ndarray, is_bonafide: np.ndarray) -> Calibration:
    calibrated = scale * scores + offset
    return Calibration(scale, offset, DetCurve.of(calibrated[is_bonafide], calibrated[~is_bonafide]).decision_threshold)
