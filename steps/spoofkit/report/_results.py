"""The figures of a report, as they go into results.json."""

from typing import Any

import numpy as np

from spoofkit.report._inputs import Run, Systems, TestSet
from spoofkit.scoring._evaluation import eer_by_condition, evaluate
from spoofkit.scoring._metric_table import METRICS

TRIMMED = "eval_trimmed"


def _measure(runs: list[Run], test_set: TestSet, name: str) -> tuple[dict[str, Any], np.ndarray]:
    """Means over the seeds, and the mean EER of each resample."""
    is_bonafide, scores = test_set.labelled.is_bonafide, [run.scores(test_set, name) for run in runs]
    each = [evaluate(seed, is_bonafide, test_set.asv[0]) for seed in scores]
    result: dict[str, Any] = {
        metric: float(np.mean([seed[metric] for seed in each]))
        for metric in METRICS
        if all(metric in seed for seed in each)
    }
    resampled = np.mean([test_set.bootstrap.eers(seed) for seed in scores], axis=0)
    low, high = test_set.bootstrap.interval(resampled)
    result["eer_interval"] = [min(low, result["eer"]), max(high, result["eer"])]
    result["eer_by_seed"] = [seed["eer"] for seed in each]
    result["warnings"] = list(dict.fromkeys(warning for seed in each for warning in seed["warnings"]))
    if name not in ("dev", TRIMMED):
        result["eer_by"] = {}
        for table, masks in test_set.conditions.items():
            by_seed = [eer_by_condition(seed, is_bonafide, masks) for seed in scores]
            result["eer_by"][table] = {value: float(np.mean([seed[value] for seed in by_seed])) for value in masks}
    return result, resampled


def measure_systems(systems: Systems, sets: dict[str, TestSet], audit: bool) -> dict[str, dict[str, Any]]:
    results: dict[str, dict[str, Any]] = {}
    for system, runs in systems.items():
        results[system] = {
            "backend": runs[0].settings.get("backend"),
            "size": runs[0].settings.get("size"),
            "seeds": [run.settings.get("seed") for run in runs],
            "training_seconds": float(np.mean([run.training_seconds for run in runs])),
            "sets": {},
        }
        if pooled := runs[0].description.get("train_sets"):
            results[system]["train_sets"] = pooled
        if (fusion := runs[0].description.get("fusion")) and runs[0].settings.get("method") != "all":
            results[system]["weights"] = dict(zip(runs[0].description["member_names"], fusion["weights"], strict=True))
    for name, test_set in sets.items():
        if test_set.key is None:
            continue
        resampled = {}
        for system, runs in systems.items():
            measured = results[system]["sets"]
            measured[name], resampled[system] = _measure(runs, test_set, name)
            if audit and name == "eval" and all(run.has_scores(TRIMMED) for run in runs):
                measured[TRIMMED], trimmed = _measure(runs, test_set, TRIMMED)
                measured[TRIMMED]["differs_from_eval"] = test_set.bootstrap.differ(trimmed, resampled[system])
        best = min(systems, key=lambda system: results[system]["sets"][name]["eer"])
        for system in systems:
            differs = test_set.bootstrap.differ(resampled[system], resampled[best])
            results[system]["sets"][name] |= {"is_best": system == best, "differs_from_best": differs}
    return results
