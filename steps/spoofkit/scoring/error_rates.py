"""The two error rates at a threshold. A trial is accepted as bona fide if its score is above the threshold."""

import numpy as np


def errors_by_class(is_accepted: np.ndarray, is_bonafide: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Split decisions, (..., trials), by class. A class without trials is left out.

    Under `rejected` is the bona fide class and under `accepted` the spoofs. Each has a mask of its trials, (trials,),
    and whether each of those was decided wrongly, (..., its trials).
    """
    is_error = is_accepted != is_bonafide
    classes = {"rejected": is_bonafide, "accepted": ~is_bonafide}
    return {name: (mask, is_error[..., mask]) for name, mask in classes.items() if mask.any()}


def error_rates(is_accepted: np.ndarray, is_bonafide: np.ndarray) -> dict[str, float]:
    """Return the share of bona fide speech that is `rejected` (BPCER), and of spoofs that are `accepted` (APCER)."""
    errors = errors_by_class(is_accepted, is_bonafide)
    return {name: float(is_error.mean()) for name, (_, is_error) in errors.items()}
