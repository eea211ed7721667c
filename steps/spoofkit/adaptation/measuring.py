"""The errors before and after adapting, by the rule of `detect`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spoofkit.adaptation.fitting import Adapter, Fit
from spoofkit.adaptation.recordings import ScoredRecordings
from spoofkit.backends.backend import ModelOutput
from spoofkit.detection.answer import BONAFIDE, INCONCLUSIVE, NO_SPEECH, Detection
from spoofkit.detection.rule import Rule, bounded
from spoofkit.scoring.error_rates import Outcomes, counted_errors
from spoofkit.scoring.intervals import rate_interval
from spoofkit.scoring.metrics import DetCurve

ErrorMetrics = dict[str, dict[str, Any]]


def _corrected(fit: Fit, output: ModelOutput) -> ModelOutput:
    return output.map_scores(partial(fit.head.apply, embeddings=output.embeddings)) if fit.head else output


def answers_after(recordings: ScoredRecordings, adapter: Adapter, rule: Rule) -> tuple[list[Detection], np.ndarray]:
    """Return each recording's answer by a fit that left it out, and the scores to rank them by, (recordings,).

    A fit that leaves the decisions as they were has nothing to hold out. `rule` gives all but the calibration.
    """

    def answer(number: int, fit: Fit) -> Detection:
        calibration = bounded(fit.calibration)
        fitted = replace(rule, calibration=calibration, threshold=calibration.threshold, is_calibrated=True)
        return recordings.answer(number, replace(fitted, model_warnings=()), partial(_corrected, fit))

    numbers = range(len(recordings.channels))
    final = adapter.final_fit
    by_final = [answer(number, final) for number in numbers]
    folds = [] if final.keeps_threshold else adapter.held_out_fits
    fit_of = {owner: fit for fit, left_out in folds for owner in adapter.owners[left_out]}
    held_out = [answer(number, fit_of[number]) if number in fit_of else by_final[number] for number in numbers]
    has_learned = final.head or any(fit.head for fit, _ in folds)
    ranked = held_out if has_learned else by_final  # a calibration alone does not change their order
    return held_out, np.array([detection.score for detection in ranked])


def error_metrics(
    answers: Sequence[Detection], scores: np.ndarray, is_bonafide: np.ndarray, groups: np.ndarray, decides: bool = True
) -> ErrorMetrics:
    """Return each error rate that the recordings can show, with its 95 % interval. All arrays are (recordings,)."""
    metrics: ErrorMetrics = {}
    if not is_bonafide.all():
        has_speech = np.array([NO_SPEECH not in answer.doubts for answer in answers])
        curve = DetCurve.of(scores[has_speech & is_bonafide], scores[has_speech & ~is_bonafide])
        is_error = (scores > curve.decision_threshold) != is_bonafide
        low, high = rate_interval(is_error[has_speech], groups[has_speech])
        metrics["eer"] = {"rate": curve.eer, "interval": [min(low, curve.eer), max(high, curve.eer)]}
    if decides:
        outcomes = np.array([[answer.outcome for answer in answers]])
        metrics |= counted_errors(Outcomes(outcomes == BONAFIDE, outcomes == INCONCLUSIVE), is_bonafide, groups)
    return metrics


def _cost(metrics: ErrorMetrics) -> float:
    """Weigh both classes alike. An inconclusive answer is as good as a guess."""
    return sum(metrics[name]["rate"] for name in ("rejected", "accepted", "inconclusive")) / 2


def why_worse(before: ErrorMetrics, after: ErrorMetrics, compares_errors: bool) -> str:
    """Say in what way the result is worse than the original, or return ""."""
    if "eer" in before and after["eer"]["rate"] > before["eer"]["interval"][1]:
        return f"its EER is {after['eer']['rate']:.1%}, and the original's is {before['eer']['rate']:.1%}"
    if compares_errors and "accepted" in before and _cost(after) > _cost(before) + 1e-9:
        return (
            f"{_cost(after):.1%} of its answers are wrong, and {_cost(before):.1%} of the original's, where an "
            "inconclusive one counts half"
        )
    return ""
