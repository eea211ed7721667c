"""Both errors of each system at its own threshold: on whole sets, and after each change of the stress test."""

from typing import Any

import numpy as np

from spoofkit.augment._augment_settings import STRESS_SET, UNCHANGED
from spoofkit.augment._changes import STRESSES
from spoofkit.base._console import log
from spoofkit.report._inputs import Run, Systems, TestSet
from spoofkit.scoring._metrics import eer
from spoofkit.scoring._trials import read_own_scores
from spoofkit.sheets._labels import bare_id


def _accepted(run: Run, name: str, utterances: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
    """The scores and the decisions; None without a threshold, or without those scores."""
    if not run.calibration or not run.has_scores(name):
        return None
    by_id = {bare_id(trial): score for trial, score in read_own_scores(run.folder / f"scores/{name}.txt").items()}
    if not all(bare_id(trial) in by_id for trial in utterances):
        return None
    scores = np.array([by_id[bare_id(trial)] for trial in utterances])
    return scores, scores > run.calibration["threshold"]


def _errors(accepted: np.ndarray, is_bonafide: np.ndarray) -> dict[str, float]:
    """`accepted` is seeds × trials. A class without trials has no error rate."""
    sides = {"rejected": ~accepted[:, is_bonafide], "accepted": accepted[:, ~is_bonafide]}
    return {name: float(errors.mean()) for name, errors in sides.items() if errors.size}


def threshold_errors(runs: list[Run], sets: dict[str, TestSet]) -> dict[str, dict[str, float]]:
    """Also for a set of one class, which has no other figure."""
    errors = {}
    for name, test_set in sets.items():
        if trials := test_set.trials:
            seeds = [_accepted(run, name, trials.ids) for run in runs]
            if all(seeds):
                errors[name] = _errors(np.array([seed[1] for seed in seeds if seed]), trials.is_bonafide)
    return errors


def stress_results(systems: Systems, test_set: TestSet | None) -> dict[str, Any]:
    if test_set is None or not test_set.key or not test_set.data.has("utt2change"):
        log.info("the stress test is skipped: it needs eval's audio and labels of both classes, and stage 5")
        return {}
    data = test_set.data
    changes, is_bonafide = np.array(data.column("utt2change")), np.array(data.is_bonafide())
    originals = [name.removesuffix(f"-{change}") for name, change in zip(data.utterances, changes, strict=True)]
    made = [change for change in STRESSES if change in changes]  # an earlier release made fewer
    # Each change's trials, in the order of their originals.
    rows = {change: sorted(np.flatnonzero(changes == change), key=originals.__getitem__) for change in made}
    measured = {}
    for system, runs in systems.items():
        if all(seeds := [_accepted(run, STRESS_SET, data.utterances) for run in runs]):
            scores, accepted = (np.array(each) for each in zip(*filter(None, seeds), strict=True))
            measured[system] = {
                change: {
                    "eer": float(np.mean([eer(seed[own], is_bonafide[own]) for seed in scores])),
                    **_errors(accepted[:, own], is_bonafide[own]),
                    "flipped": float((accepted[:, own] != accepted[:, rows[UNCHANGED]]).mean()),
                }
                for change, own in rows.items()
            }
    if unscored := [system for system in systems if system not in measured]:
        log.info(f"the stress test is skipped for {', '.join(unscored)}: run stages 5 and 6 with --stress true")
    if not measured:
        return {}
    sample = is_bonafide[rows[UNCHANGED]]
    described = {change: STRESSES[change][0] for change in made}
    return {"bonafide": int(sample.sum()), "spoof": int((~sample).sum()), "changes": described, "systems": measured}
