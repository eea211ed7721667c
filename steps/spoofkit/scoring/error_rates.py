"""The error rates at a threshold. A trial is accepted as bona fide if its score is above the threshold."""

import math
from typing import Any, NamedTuple

import numpy as np

from spoofkit.scoring.intervals import rate_interval

_TARGET_SHARES = (0.1, 0.05, 0.01, 0.001)
_FEWEST_ERRORS_AT_A_TARGET = 3


def error_rates(is_accepted: np.ndarray, is_bonafide: np.ndarray) -> dict[str, float]:
    """Return the share of bona fide speech that is `rejected` (BPCER), and of spoofs that are `accepted` (APCER)."""
    errors = Outcomes(is_accepted).errors(is_bonafide)
    return {name: float(is_error[..., among].mean()) for name, (among, is_error) in errors.items()}


class Outcomes(NamedTuple):
    """What became of each trial. Both are (seeds, trials). An inconclusive trial is neither accepted nor rejected."""

    is_accepted: np.ndarray
    is_inconclusive: np.ndarray | None = None  # only the rule of `detect` has that outcome

    def of(self, mask: np.ndarray) -> "Outcomes":
        return Outcomes(*(flags[:, mask] for flags in self if flags is not None))

    def errors(self, is_bonafide: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return, for each error that can occur, the trials that it can befall and those that have its outcome."""
        is_rejected = ~self.is_accepted if self.is_inconclusive is None else ~(self.is_accepted | self.is_inconclusive)
        errors = {"rejected": (is_bonafide, is_rejected), "accepted": (~is_bonafide, self.is_accepted)}
        return {name: (among, flags) for name, (among, flags) in errors.items() if among.any()}


def counted_errors(outcomes: Outcomes, is_bonafide: np.ndarray, speakers: np.ndarray) -> dict[str, dict[str, Any]]:
    """Return each share with its counts and its 95 % interval, as means over the seeds."""
    errors = outcomes.errors(is_bonafide)
    if outcomes.is_inconclusive is not None:
        errors["inconclusive"] = np.ones_like(is_bonafide), outcomes.is_inconclusive
    counted = {}
    for name, (among, flags) in errors.items():
        is_error = flags[:, among].mean(axis=0)
        count = round(float(is_error.sum()), 1)
        counted[name] = {
            "rate": float(is_error.mean()),
            "interval": list(rate_interval(is_error, speakers[among])),
            "errors": int(count) if count.is_integer() else count,
            "recordings": len(is_error),
        }
    return counted


def _round_number_between(low: float, high: float) -> float:
    """Return a number of few digits that is at least `low` and below `high`."""
    rounded = (round((low + high) / 2, digits) for digits in range(2, 16))
    return next((number for number in rounded if low <= number < high), low)


def operating_points(scores: np.ndarray, is_bonafide: np.ndarray) -> list[dict[str, Any]]:
    """Return the thresholds that keep one error to a usual share, for each share that so many trials can show."""
    steps = np.unique(scores)
    steps = np.concatenate([[steps[0] - 1], steps, [steps[-1] + 1]])
    points = []
    for error, of_class in (("rejected", np.sort(scores[is_bonafide])), ("accepted", -np.sort(-scores[~is_bonafide]))):
        for share in _TARGET_SHARES:
            if (allowed := math.floor(share * len(of_class) + 1e-9)) >= _FEWEST_ERRORS_AT_A_TARGET:
                # The threshold lies beside the first score that must be decided rightly.
                below = int(np.searchsorted(steps, of_class[allowed])) - (error == "rejected")
                threshold = _round_number_between(*steps[below : below + 2].tolist())
                rates = error_rates(scores > threshold, is_bonafide)
                points.append({"error": error, "at_most": share, "threshold": threshold, **rates})
    return points
