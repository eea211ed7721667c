"""Logistic regression from scores to log-likelihood ratios."""

import warnings
from typing import NamedTuple

import numpy as np

from spoofkit._console import log
from spoofkit.scoring._metrics import Curve

# The penalty is a Gaussian prior on the weights of standardised scores, with this variance shared among them.
_PRIOR_VARIANCE = 16.0
# Trials share speakers and attacks, so a large dev set is worth far fewer independent ones.
_MOST_INDEPENDENT_TRIALS = 2000
_SMALLEST_SLOPE = 1e-3


class Calibration(NamedTuple):
    scale: float
    offset: float
    threshold: float  # of the calibrated score, at dev's EER

    def apply(self, score: float) -> float:
        return self.scale * score + self.offset


def spread(scores: np.ndarray) -> np.ndarray:
    deviation = scores.std(axis=0)
    return np.where(deviation > 0, deviation, 1.0)


def fit_logistic(
    standardised: np.ndarray, is_bonafide: np.ndarray, regularisation: float = 1.0, prior: float = 0.5
) -> tuple[np.ndarray, float]:
    """Weights and a bias that turn trials × systems into log-likelihood ratios."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    trials, systems = standardised.shape
    class_weight = np.where(is_bonafide, prior / is_bonafide.sum(), (1 - prior) / (~is_bonafide).sum())
    inverse_penalty = _PRIOR_VARIANCE / systems / max(regularisation, 1e-12)
    regression = LogisticRegression(C=inverse_penalty, tol=1e-10, max_iter=2000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the tolerance is at the limit of double precision
        regression.fit(standardised, is_bonafide, sample_weight=class_weight * min(trials, _MOST_INDEPENDENT_TRIALS))
    return regression.coef_[0], float(regression.intercept_[0] - np.log(prior / (1 - prior)))


def calibrate(scores: np.ndarray, is_bonafide: np.ndarray) -> Calibration:
    """A rising affine map, so that the ranking of trials, and with it the EER, is never changed."""
    mean, deviation = scores.mean(), float(spread(scores))
    weights, bias = fit_logistic(((scores - mean) / deviation)[:, None], is_bonafide)
    slope = float(weights[0])
    if slope < _SMALLEST_SLOPE:
        log.warning("on dev these scores are no better than chance, or have the wrong sign. They are not flipped.")
        slope, bias = _SMALLEST_SLOPE, 0.0
    return with_threshold(slope / deviation, float(bias - slope * mean / deviation), scores, is_bonafide)


def with_threshold(scale: float, offset: float, scores: np.ndarray, is_bonafide: np.ndarray) -> Calibration:
    calibrated = scale * scores + offset
    return Calibration(scale, offset, Curve.of(calibrated[is_bonafide], calibrated[~is_bonafide]).decision_threshold)
