"""The shortcut audit of dev and eval, as it goes into results.json."""

from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.audio.cue_tables import read_cues
from spoofkit.kaldi.datadir import NOT_APPLICABLE
from spoofkit.report.inputs import TestSet
from spoofkit.scoring.shortcuts import CueResult, LabelledCues, audit_cues
from spoofkit.sheets.labels import BONAFIDE, SPOOF, bare_id

_STRONG_EER = 0.35
_HIGHER_MEANS = {1: BONAFIDE, -1: SPOOF, 0: NOT_APPLICABLE}


def _read_labelled_cues(test_set: TestSet, path: Path) -> LabelledCues:
    utterances = test_set.data.utterances
    cues_of = dict(zip(map(bare_id, utterances), read_cues(path, utterances), strict=True))
    return LabelledCues([cues_of[trial] for trial in test_set.labelled.ids], test_set.labelled.is_bonafide)


def _with_interval(cue: CueResult, test_set: TestSet) -> dict[str, Any]:
    """Add the bootstrap interval. It resamples speakers, so a cue that a few of them explain is not strong."""
    tie_breakers = np.random.default_rng(0).random(len(cue.scores))
    ranks = np.lexsort((tie_breakers, cue.scores)).argsort()
    low, high = test_set.bootstrap.interval(test_set.bootstrap.eers(ranks))
    return {
        "eer": cue.eer,
        "eer_interval": [min(low, cue.eer), max(high, cue.eer)],
        "is_strong": not low <= 0.5 <= high and bool(cue.separates_classes(_STRONG_EER)),
    }


def shortcut_results(sets: dict[str, TestSet], folder: Path) -> dict[str, Any]:
    """Audit the cues that stage 5 wrote to `folder`. Dev decides which way each of them points."""
    measured = {}
    for name in ("dev", "eval"):
        path = folder / f"{name}.cues"
        if name in sets and sets[name].key and path.is_file():
            measured[name] = _read_labelled_cues(sets[name], path)
    if "dev" not in measured:
        return {}
    audits = {name: audit_cues(cues, reference=measured["dev"]) for name, cues in measured.items()}
    results = {}
    for cue, on_dev in audits["dev"].items():
        if all(cue in audit for audit in audits.values()):
            by_set = {name: _with_interval(audit[cue], sets[name]) for name, audit in audits.items()}
            results[cue] = {"higher_means": _HIGHER_MEANS[on_dev.sign], "sets": by_set}
    return results
