"""The figures of a report, as they go into results.json."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from spoofkit.corpora.names import TEST_TRIALS
from spoofkit.pretrained.table import published_row
from spoofkit.report.inputs import DEV_SETS, ScoredModel, Systems, TestSet, shown_set, systems_with_scores
from spoofkit.report.localisation import measure_localisation
from spoofkit.scoring.comparison import SeededEer, difference, holm, interval
from spoofkit.scoring.evaluation import evaluate
from spoofkit.scoring.iso import iso_rates
from spoofkit.scoring.metric_table import METRICS, SIGNIFICANCE

TRIMMED = "eval_trimmed"


def _mean_over_seeds(by_seed: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, float]:
    return {name: float(np.mean([seed[name] for seed in by_seed])) for name in names}


def _iso(models: list[ScoredModel], test_set: TestSet, set_name: str, eer_thresholds: list[float]) -> dict[str, Any]:
    """Return the ISO rates at each model's own threshold, or without one at that of the EER."""
    key = test_set.labelled
    attacks = key.conditions.get("attack", ())
    by_seed = []
    for model, eer_threshold in zip(models, eer_thresholds, strict=True):
        threshold = eer_threshold if model.threshold is None else model.threshold
        by_seed.append(iso_rates(model.scores(test_set, set_name), key.is_bonafide, attacks, threshold))

    averaged = [name for name in by_seed[0] if name.startswith("bpcer") or name == "apcer_pooled"]
    apcers = _mean_over_seeds([seed["apcer_by_attack"] for seed in by_seed], by_seed[0]["apcer_by_attack"])
    worst = max(apcers, key=apcers.__getitem__)
    return {
        **_mean_over_seeds(by_seed, averaged),
        "apcer": apcers[worst],
        "worst_attack": worst,
        "apcer_by_attack": apcers,
    }


def _published_eer(model: ScoredModel, test_set: TestSet) -> float | None:
    """Return that of imported weights, if the set has all of its official trials."""
    row = published_row(model.directory) if model.config and not model.directory.has_adaptation_head else None
    corpus = test_set.public_corpus
    is_whole = len(test_set.data.utterances) == TEST_TRIALS.get(corpus)
    return row.eers[corpus] / 100 if row and is_whole and corpus in row.eers else None


def _measure(
    models: list[ScoredModel], test_set: TestSet, set_name: str, system: str
) -> tuple[dict[str, Any], SeededEer]:
    """Return a system's metrics on one set, as means over its seeds, and its resampled EER."""
    is_bonafide = test_set.labelled.is_bonafide
    scores_by_seed = [model.scores(test_set, set_name) for model in models]
    is_ours = models[0].config is not None
    by_seed = [evaluate(scores, is_bonafide, test_set.asv[0], is_sign_known=is_ours) for scores in scores_by_seed]
    available = [metric for metric in METRICS if all(metric in seed for seed in by_seed)]
    if not all(model.gives_llrs for model in models):
        available = [metric for metric in available if not METRICS[metric].needs_llrs]
    result: dict[str, Any] = _mean_over_seeds(by_seed, available)

    eers = [seed["eer"] for seed in by_seed]
    by_resample = np.array([test_set.bootstrap.eers(scores) for scores in scores_by_seed])
    resampled = SeededEer(eers, by_resample, system, [model.seed for model in models])
    result["eer_by_seed"] = eers
    result["by_seed"] = {metric: [seed[metric] for seed in by_seed] for metric in available}
    result["eer_interval"] = list(interval(test_set.bootstrap, resampled))
    if len(eers) > 1:
        result["eer_sd"] = float(np.std(eers, ddof=1))
    result["warnings"] = list(dict.fromkeys(warning for seed in by_seed for warning in seed["warnings"]))

    if set_name not in (*DEV_SETS, TRIMMED):
        result["iso"] = _iso(models, test_set, set_name, [seed["eer_threshold"] for seed in by_seed])
        result["published_eer"] = _published_eer(models[0], test_set)
    return result, resampled


def _significance_tests(test_set: TestSet, eers: dict[str, SeededEer], baseline: str) -> dict[str, dict[str, Any]]:
    """Compare each system with the best, and with the baseline.

    The best is picked on these same trials, so its tests are corrected for every pair of systems.
    """
    printed = {system: round(100 * eer.mean, 2) for system, eer in eers.items()}
    tied = [system for system in eers if printed[system] == min(printed.values())]
    pairs = list(combinations(eers, 2))
    corrected = holm([difference(test_set.bootstrap, eers[one], eers[other]).p for one, other in pairs])
    different = [set(pair) for pair, p in zip(pairs, corrected, strict=True) if p < SIGNIFICANCE]
    tests: dict[str, dict[str, Any]] = {
        system: {"is_best": system in tied, "differs_from_best": all({system, best} in different for best in tied)}
        for system in eers
    }
    if baseline in eers:
        others = [system for system in eers if system != baseline]
        gaps = [difference(test_set.bootstrap, eers[system], eers[baseline]) for system in others]
        for system, gap, p in zip(others, gaps, holm([gap.p for gap in gaps]), strict=True):
            tests[system]["from_baseline"] = gap._asdict() | {"corrected_p": p}
    return tests


def _describe_system(models: list[ScoredModel]) -> dict[str, Any]:
    settings = models[0].settings
    metadata = models[0].metadata
    entry: dict[str, Any] = {
        "backend": settings.get("backend"),
        "size": settings.get("size") if metadata.can_score_audio else None,
        "seeds": [model.seed if model.config or len(models) > 1 else None for model in models],
        "parameters": models[0].directory.count_parameters() if models[0].config and metadata.can_score_audio else None,
        "training_seconds": float(np.mean([model.training_seconds for model in models])),
        "model_sha256": models[0].directory.digest() if models[0].directory.exists() else None,
        "sets": {},
    }
    if metadata.train_sets:
        entry["train_sets"] = metadata.train_sets
    if metadata.linear_fusion:
        entry["weights"] = dict(zip(metadata.member_names, metadata.linear_fusion["weights"], strict=True))
    return entry


def measure_systems(
    systems: Systems, sets: dict[str, TestSet], audit: bool, baseline: str
) -> dict[str, dict[str, Any]]:
    """Return each system's entry in results.json, the best first. Every table and figure keeps that order."""
    results = {system: _describe_system(models) for system, models in systems.items()}
    for name, test_set in sets.items():
        with_scores = systems_with_scores(systems, name)
        if not test_set.key or not with_scores:
            continue
        eers = {}
        for system, models in with_scores.items():
            measured = results[system]["sets"]
            measured[name], eers[system] = _measure(models, test_set, name, system)
            measured[name] |= measure_localisation(models, test_set, system)
            if audit and name == "eval" and all(model.has_scores(TRIMMED) for model in models):
                measured[TRIMMED], trimmed = _measure(models, test_set, TRIMMED, system)
                rise = difference(test_set.bootstrap, trimmed, eers[system])
                measured[TRIMMED]["differs_from_eval"] = rise.p < SIGNIFICANCE
        for system, tests in _significance_tests(test_set, eers, baseline).items():
            results[system]["sets"][name] |= tests

    def rank(system: str) -> list[float]:
        first = shown_set(sets)
        return [results[system]["sets"].get(name, {}).get("eer", 2.0) for name in (first and first.name, "dev")]

    return {system: results[system] for system in sorted(results, key=rank)}
