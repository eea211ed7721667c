"""Both errors of each system at its own threshold, after each change of the stress test."""

from typing import Any, NamedTuple

import numpy as np

from spoofkit.augment.chains import STRESS_TEST
from spoofkit.augment.settings import STRESS_SET, UNCHANGED
from spoofkit.base.console import log
from spoofkit.report.inputs import ScoredModel, Systems, TestSet
from spoofkit.scoring.error_rates import error_rates
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.trials import read_own_scores
from spoofkit.sheets.labels import bare_id


class _Decisions(NamedTuple):
    scores: np.ndarray  # (seeds, trials)
    is_accepted: np.ndarray  # (seeds, trials)


def _decide(models: list[ScoredModel], set_name: str, utterances: list[str]) -> _Decisions | None:
    """Decide at each seed's own threshold. Return None if a seed lacks a threshold, or one of the scores."""
    ids = list(map(bare_id, utterances))
    scores = []
    thresholds = []
    for model in models:
        if not model.calibration or not model.has_scores(set_name):
            return None
        stored = read_own_scores(model.directory.score_file(set_name))
        score_of = {bare_id(trial): score for trial, score in stored.items()}
        if not score_of.keys() >= set(ids):
            return None
        scores.append([score_of[trial] for trial in ids])
        thresholds.append([model.calibration.threshold])
    return _Decisions(np.array(scores), np.array(scores) > np.array(thresholds))


def _measure_change(
    decisions: _Decisions, is_bonafide: np.ndarray, rows: list[int], unchanged_rows: list[int]
) -> dict[str, float]:
    is_accepted = decisions.is_accepted[:, rows]
    return {
        "eer": float(np.mean([eer(scores[rows], is_bonafide[rows]) for scores in decisions.scores])),
        **error_rates(is_accepted, is_bonafide[rows]),
        "flipped": float((is_accepted != decisions.is_accepted[:, unchanged_rows]).mean()),
    }


def stress_results(systems: Systems, test_set: TestSet | None) -> dict[str, Any]:
    """Return the stress test's entry in results.json, which is empty if it was not run."""
    if test_set is None or not test_set.key or not test_set.data.has("utt2change"):
        log.info("the stress test is skipped: it needs eval's audio and labels of both classes, and stage 5")
        return {}
    data = test_set.data
    changes = np.array(data.column("utt2change"))
    is_bonafide = np.array(data.is_bonafide())
    originals = [name.removesuffix(f"-{change}") for name, change in zip(data.utterances, changes, strict=True)]
    made = [change for change in STRESS_TEST if change in changes]  # a stored set may have fewer
    # Each change's trials, in the order of their originals.
    rows_of = {change: sorted(np.flatnonzero(changes == change).tolist(), key=originals.__getitem__) for change in made}

    measured = {}
    for system, models in systems.items():
        if decisions := _decide(models, STRESS_SET, data.utterances):
            measured[system] = {
                change: _measure_change(decisions, is_bonafide, rows, rows_of[UNCHANGED])
                for change, rows in rows_of.items()
            }
    if unscored := [system for system in systems if system not in measured]:
        log.info(f"the stress test is skipped for {', '.join(unscored)}: run stages 5 and 6 with --stress true")
    if not measured:
        return {}
    sample = is_bonafide[rows_of[UNCHANGED]]
    descriptions = {change: STRESS_TEST[change].words for change in made}
    return {"bonafide": int(sample.sum()), "spoof": int((~sample).sum()), "changes": descriptions, "systems": measured}
