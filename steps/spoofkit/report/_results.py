"""The figures of a report, as they go into results.json."""

from itertools import combinations
from typing import Any

import numpy as np

from spoofkit.report._inputs import Run, Systems, TestSet, scored
from spoofkit.scoring._comparison import SeededEer, difference, holm, interval
from spoofkit.scoring._evaluation import eer_by_condition, evaluate
from spoofkit.scoring._iso import iso_rates
from spoofkit.scoring._metric_table import METRICS, SIGNIFICANCE

TRIMMED = "eval_trimmed"


def _iso(runs: list[Run], test_set: TestSet, name: str, eer_thresholds: list[float]) -> dict[str, Any]:
    """At each model's own threshold, or without one at that of the EER."""
    key, seeds = test_set.labelled, []
    for run, fallback in zip(runs, eer_thresholds, strict=True):
        threshold = run.calibration["threshold"] if run.calibration else fallback
        seeds.append(
            iso_rates(run.scores(test_set, name), key.is_bonafide, key.conditions.get("attack", ()), threshold)
        )
    attacks = {
        attack: float(np.mean([seed["apcer_by_attack"][attack] for seed in seeds]))
        for attack in seeds[0]["apcer_by_attack"]
    }
    means = {
        rate: float(np.mean([seed[rate] for seed in seeds]))
        for rate in seeds[0]
        if rate.startswith("bpcer") or rate == "apcer_pooled"
    }
    worst = max(attacks, key=attacks.__getitem__)
    return means | {"apcer": attacks[worst], "worst_attack": worst, "apcer_by_attack": attacks}


def _measure(runs: list[Run], test_set: TestSet, name: str, system: str) -> tuple[dict[str, Any], SeededEer]:
    """Means over the seeds."""
    is_bonafide, scores = test_set.labelled.is_bonafide, [run.scores(test_set, name) for run in runs]
    each = [evaluate(seed, is_bonafide, test_set.asv[0]) for seed in scores]
    result: dict[str, Any] = {
        metric: float(np.mean([seed[metric] for seed in each]))
        for metric in METRICS
        if all(metric in seed for seed in each)
    }
    eers = result["eer_by_seed"] = [seed["eer"] for seed in each]
    resampled = SeededEer(eers, np.array([test_set.bootstrap.eers(seed) for seed in scores]), system)
    result["eer_interval"] = list(interval(test_set.bootstrap, resampled))
    if len(eers) > 1:
        result["eer_sd"] = float(np.std(eers, ddof=1))
    result["warnings"] = list(dict.fromkeys(warning for seed in each for warning in seed["warnings"]))
    if name not in ("dev", TRIMMED):
        result["iso"], result["eer_by"] = _iso(runs, test_set, name, [seed["eer_threshold"] for seed in each]), {}
        for table, masks in test_set.conditions.items():
            by_seed = [eer_by_condition(seed, is_bonafide, masks) for seed in scores]
            result["eer_by"][table] = {value: float(np.mean([seed[value] for seed in by_seed])) for value in masks}
    return result, resampled


def _verdicts(test_set: TestSet, eers: dict[str, SeededEer], baseline: str) -> dict[str, dict[str, Any]]:
    """The best is picked on these same trials, so its tests are corrected for every pair of systems."""
    pairs, best = list(combinations(eers, 2)), min(eers, key=lambda system: eers[system].mean)
    adjusted = holm([difference(test_set.bootstrap, eers[one], eers[other]).p for one, other in pairs])
    worse = {
        name for pair, p in zip(pairs, adjusted, strict=True) if best in pair and p < SIGNIFICANCE for name in pair
    }
    verdicts: dict[str, dict[str, Any]] = {
        system: {"is_best": system == best, "differs_from_best": system in worse - {best}} for system in eers
    }
    others = [system for system in eers if baseline in eers and system != baseline]
    differences = [difference(test_set.bootstrap, eers[system], eers[baseline]) for system in others]
    for system, found, p in zip(others, differences, holm([each.p for each in differences]), strict=True):
        verdicts[system]["from_baseline"] = found._asdict() | {"corrected_p": p}
    return verdicts


def measure_systems(
    systems: Systems, sets: dict[str, TestSet], audit: bool, baseline: str
) -> dict[str, dict[str, Any]]:
    results: dict[str, dict[str, Any]] = {}
    for system, runs in systems.items():
        results[system] = {
            "backend": runs[0].settings.get("backend"),
            "size": runs[0].settings.get("size") if runs[0].description.get("has_models", True) else None,
            "seeds": [run.settings.get("seed") for run in runs],
            "training_seconds": float(np.mean([run.training_seconds for run in runs])),
            "sets": {},
        }
        if pooled := runs[0].description.get("train_sets"):
            results[system]["train_sets"] = pooled
        if runs[0].settings.get("method", "all") != "all":
            fusion = runs[0].description["fusion"]
            results[system]["weights"] = dict(zip(runs[0].description["member_names"], fusion["weights"], strict=True))
    for name, test_set in sets.items():
        eers = {}
        for system, runs in scored(systems, name).items() if test_set.key else ():
            measured = results[system]["sets"]
            measured[name], eers[system] = _measure(runs, test_set, name, system)
            if audit and name == "eval" and all(run.has_scores(TRIMMED) for run in runs):
                measured[TRIMMED], trimmed = _measure(runs, test_set, TRIMMED, system)
                rise = difference(test_set.bootstrap, trimmed, eers[system])
                measured[TRIMMED]["differs_from_eval"] = rise.p < SIGNIFICANCE
        for system, verdict in _verdicts(test_set, eers, baseline).items() if eers else ():
            results[system]["sets"][name] |= verdict
    return results
