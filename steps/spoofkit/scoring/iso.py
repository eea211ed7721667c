"""The error rates of ISO/IEC 30107-3. A trial is accepted if its score is above the threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spoofkit.kaldi.datadir import NOT_APPLICABLE
from spoofkit.scoring.error_rates import error_rates
from spoofkit.scoring.metric_table import APCER_PERCENTS


def iso_rates(scores: np.ndarray, is_bonafide: np.ndarray, attacks: Sequence[str], threshold: float) -> dict[str, Any]:
    """Return the BPCER and APCER of scores, (trials,). Without `attacks`, all the spoofs count as one attack.

    The standard takes the APCER of the worst attack, not of all the attacks pooled.
    """
    attack_of = np.asarray(attacks) if len(attacks) else np.full(len(scores), NOT_APPLICABLE)
    masks = {name: ~is_bonafide & (attack_of == name) for name in np.unique(attack_of[~is_bonafide]).tolist()}
    is_accepted = scores > threshold
    pooled = error_rates(is_accepted, is_bonafide)
    apcers = {name: error_rates(is_accepted[mask], is_bonafide[mask])["accepted"] for name, mask in masks.items()}

    rates = {"threshold": threshold, "bpcer": pooled["rejected"], "apcer": max(apcers.values())}
    descending = [np.sort(scores[mask])[::-1] for mask in masks.values()]
    for percent in APCER_PERCENTS:
        # The lowest threshold at which no attack has more than this share of its trials accepted.
        needed = max(of_attack[len(of_attack) * percent // 100] for of_attack in descending)
        rates[f"bpcer_at_apcer_{percent}"] = error_rates(scores > needed, is_bonafide)["rejected"]
    return rates | {
        "apcer_pooled": pooled["accepted"],
        "apcer_by_attack": apcers,
        "worst_attack": max(apcers, key=apcers.__getitem__),
    }
