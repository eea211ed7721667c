"""The shortcut audit: how well plain cues, which have nothing to do with spoofing, tell the classes apart."""

from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.audio._cues import read_cues
from spoofkit.audio._measures import Cues
from spoofkit.report._inputs import TestSet
from spoofkit.scoring._metrics import Curve
from spoofkit.sheets._labels import bare_id

STRONG_EER = 0.35


def _tie_free_eer(values: np.ndarray, is_bonafide: np.ndarray) -> float:
    """Cues are coarse and often equal, which the official EER would count against them."""
    return Curve.of(values[is_bonafide], values[~is_bonafide]).eer_without_ties


def audit_cues(sets: dict[str, TestSet], folder: Path) -> dict[str, Any]:
    """Which way each cue points is decided on dev."""
    cues = {}
    for name in ("dev", "eval"):
        if name in sets and (key := sets[name].key) and (folder / f"{name}.cues").is_file():
            utterances = sets[name].data.utterances
            by_id = dict(zip(map(bare_id, utterances), read_cues(folder / f"{name}.cues", utterances), strict=True))
            cues[name] = np.array([by_id[trial] for trial in key.ids])
    if "dev" not in cues:
        return {}
    audit: dict[str, Any] = {}
    for column, cue in enumerate(Cues._fields):
        sign = 1 if _tie_free_eer(cues["dev"][:, column], sets["dev"].labelled.is_bonafide) <= 0.5 else -1
        audit[cue] = {"higher_means": "bonafide" if sign > 0 else "spoof", "sets": {}}
        for name, table in cues.items():
            values, test_set = sign * table[:, column], sets[name]
            eer = _tie_free_eer(values, test_set.labelled.is_bonafide)
            ranks = np.lexsort((np.random.default_rng(0).random(len(values)), values)).argsort()  # ties in random order
            low, high = test_set.bootstrap.interval(test_set.bootstrap.eers(ranks))
            is_strong = (eer <= STRONG_EER and high < 0.5) or (eer >= 1 - STRONG_EER and low > 0.5)
            audit[cue]["sets"][name] = {
                "eer": eer,
                "eer_interval": [min(low, eer), max(high, eer)],
                "is_strong": is_strong,
            }
    return audit
