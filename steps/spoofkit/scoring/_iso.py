"""The error rates of ISO/IEC 30107-3. A trial is accepted if its score is above the threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spoofkit.kaldi._datadir import NOT_APPLICABLE
from spoofkit.scoring._metric_table import APCER_PERCENTS


def iso_rates(scores: np.ndarray, is_bonafide: np.ndarray, attacks: Sequence[str], threshold: float) -> dict[str, Any]:
    """The standard takes the APCER of the worst attack, not of all pooled. Without `attacks`, all spoofs are one."""
    bonafide, spoofs = scores[is_bonafide], scores[~is_bonafide]
    names, codes = np.unique(
        np.asarray(attacks)[~is_bonafide] if len(attacks) else [NOT_APPLICABLE], return_inverse=True
    )
    by_attack = {
        name: np.sort(spoofs[codes == code] if len(names) > 1 else spoofs) for code, name in enumerate(names.tolist())
    }
    apcers = {name: float(np.mean(own > threshold)) for name, own in by_attack.items()}
    rates = {"threshold": threshold, "bpcer": float(np.mean(bonafide <= threshold)), "apcer": max(apcers.values())}
    for percent in APCER_PERCENTS:
        least = max(own[-1 - len(own) * percent // 100] for own in by_attack.values())
        rates[f"bpcer_at_apcer_{percent}"] = float(np.mean(bonafide <= least))
    return rates | {
        "apcer_pooled": float(np.mean(spoofs > threshold)),
        "apcer_by_attack": apcers,
        "worst_attack": max(apcers, key=apcers.__getitem__),
    }
