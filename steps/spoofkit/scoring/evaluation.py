"""All the metrics of one set of scores, with warnings where a figure would mislead."""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import NOT_APPLICABLE
from spoofkit.scoring.metric_table import METRICS
from spoofkit.scoring.metrics import AsvRates, Trials, eer

WRONG_SIGN_EER = 0.6


def evaluate(
    scores: np.ndarray, is_bonafide: np.ndarray, asv: AsvRates | None = None, is_sign_known: bool = False
) -> dict[str, Any]:
    """Return every metric of scores, (trials,). With `is_sign_known`, a poor result is not blamed on their sign."""
    trials = Trials(scores[is_bonafide], scores[~is_bonafide], asv)
    warnings = []
    curve = trials.curve
    result: dict[str, Any] = {"n_bonafide": len(trials.bonafide), "n_spoof": len(trials.spoof)}
    for name, metric in METRICS.items():
        try:
            if (value := resolve_name(metric.code)(trials)) is not None:
                result[name] = value
        except SpoofkitError as error:
            warnings.append(str(error))
    if abs(curve.eer - curve.eer_without_ties) > 1e-12:
        warnings.append(
            f"tied scores move the official EER to {curve.eer:.3%}; the convex-hull EER is {result['eer_rocch']:.3%}. "
            "Write scores with more digits, and as log-odds rather than probabilities."
        )
    if curve.eer_without_ties > WRONG_SIGN_EER and is_sign_known:
        warnings.append(f"an EER of {curve.eer:.1%} is worse than chance: what it has learned does not hold here.")
    elif curve.eer_without_ties > WRONG_SIGN_EER:
        warnings.append(
            f"an EER of {curve.eer:.1%} is worse than chance. Check the sign: higher scores must mean bona fide "
            "(compute_metrics.py has --higher-is-spoof). Nothing was flipped."
        )
    return {**result, "eer_threshold": curve.eer_threshold, "warnings": list(dict.fromkeys(warnings))}


def condition_masks(is_bonafide: np.ndarray, conditions: Sequence[str]) -> dict[str, np.ndarray]:
    """The trials to score for each condition.

    A condition that only spoofs have (an attack, a loudspeaker) is set against all bona fide trials. One that both
    classes have (a codec, a room) is scored within itself.
    """
    names, codes = np.unique(np.asarray(conditions), return_inverse=True)
    masks = {}
    for code, name in enumerate(names.tolist()):
        inside = codes == code
        shared = (inside & is_bonafide).any()
        if (inside & ~is_bonafide).any() and (name != NOT_APPLICABLE or shared and len(names) > 1):
            masks[name] = inside if shared else inside | is_bonafide
    return masks


def eer_by_condition(scores: np.ndarray, is_bonafide: np.ndarray, masks: dict[str, np.ndarray]) -> dict[str, float]:
    return {name: eer(scores[mask], is_bonafide[mask]) for name, mask in masks.items()}
