"""Each system's errors at its own threshold, on whole sets and in their groups."""

from typing import Any

import numpy as np

from spoofkit.report.inputs import ScoredModel, Systems, TestSet, outcomes_of, systems_with_scores
from spoofkit.scoring.error_rates import Outcomes, counted_errors, operating_points
from spoofkit.scoring.error_tables import Groups
from spoofkit.scoring.groups import mark_differences
from spoofkit.scoring.metrics import DetCurve


def measure_decisions(models: list[ScoredModel], sets: dict[str, TestSet]) -> dict[str, dict[str, Any]]:
    """Return a system's entries for each labelled set. A set of one class has no other figures."""
    decisions = {}
    thresholds = {}
    for name, test_set in sets.items():
        if not test_set.trials or not all(model.has_scores(name) for model in models):
            continue
        is_bonafide = test_set.trials.is_bonafide
        if outcomes := outcomes_of(models, test_set):
            decisions[name] = counted_errors(outcomes, is_bonafide, test_set.speaker_numbers)
            if len(models) == 1:  # a threshold belongs to one model
                thresholds[name] = operating_points(models[0].scores(test_set), is_bonafide)
    rates = {name: {error: counted[error]["rate"] for error in counted} for name, counted in decisions.items()}
    return {"errors": rates, "decisions": decisions, "operating_points": thresholds}


def _at_eer_threshold(scores: np.ndarray, is_bonafide: np.ndarray) -> Outcomes:
    curves = (DetCurve.of(of_seed[is_bonafide], of_seed[~is_bonafide]) for of_seed in scores)
    return Outcomes(scores > np.array([[curve.decision_threshold] for curve in curves]))


def measure_groups(systems: Systems, test_set: TestSet) -> dict[str, dict[str, Groups]]:
    """Return the figures of a labelled set's groups, by column and by system."""
    assert test_set.trials
    by_column: dict[str, dict[str, Groups]] = {}
    for system, models in systems_with_scores(systems, test_set.name).items():
        scores = np.array([model.scores(test_set) for model in models])
        outcomes = outcomes_of(models, test_set)
        if outcomes or test_set.key:
            outcomes = outcomes or _at_eer_threshold(scores, test_set.trials.is_bonafide)
            for column, grouping in test_set.groupings.items():
                by_column.setdefault(column, {})[system] = grouping.measure(scores, outcomes)
    for by_system in by_column.values():
        mark_differences(by_system.values())
    return by_column
