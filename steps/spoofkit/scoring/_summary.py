"""The metrics of one score file, for compute_metrics.py."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spoofkit.scoring._evaluation import condition_masks, eer_by_condition, evaluate
from spoofkit.scoring._metrics import ASVSPOOF5_ASV_RATES
from spoofkit.scoring._settings import TrialOptions
from spoofkit.scoring._trials import read_asv_rates, read_key, read_scores

_COSTS = {"min_tdcf_2019": "min t-DCF (2019)", "min_tdcf_2021": "min t-DCF (2021)"}
_COSTS |= {"min_dcf": "minDCF", "act_dcf": "actDCF", "cllr": "Cllr"}


def summarise(path: Path, key_path: Path, options: TrialOptions, negate: bool, asv_scores: str) -> dict[str, Any]:
    by_id = read_scores(path, options, negate)
    key = read_key(key_path, options, by_id)
    scores = key.align(by_id, path, options.ignore_extra)
    asv = ASVSPOOF5_ASV_RATES if asv_scores == "asvspoof5" else None
    if asv_scores and not asv:
        asv = read_asv_rates(Path(asv_scores), key.subset, options.encoding)
    result = evaluate(scores, key.is_bonafide, asv) | ({"subset": key.subset} if key.subset else {})
    for name, values in key.conditions.items():
        result[f"eer_by_{name}"] = eer_by_condition(scores, key.is_bonafide, condition_masks(key.is_bonafide, values))
    return result


def as_lines(result: dict[str, Any]) -> Iterator[str]:
    subset = f" (subset {result['subset']})" if "subset" in result else ""
    yield f"{'Trials':18}{result['n_bonafide']} bona fide, {result['n_spoof']} spoofed{subset}"
    yield f"{'EER':18}{100 * result['eer']:.3f} %"
    yield f"{'EER (convex hull)':18}{100 * result['eer_rocch']:.3f} %"
    yield from (f"{title:18}{result[name]:.6f}" for name, title in _COSTS.items() if name in result)
    for name, eers in result.items():
        if name.startswith("eer_by_") and eers:
            yield f"EER by {name.removeprefix('eer_by_')}"
            yield from (f"  {condition:15} {100 * value:.3f} %" for condition, value in eers.items())
