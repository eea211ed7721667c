"""Error analysis: the trials that the systems get most wrong."""

import io
from typing import Any

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import NOT_APPLICABLE
from spoofkit.report.inputs import ScoredModel, Systems, TestSet, shown_set, systems_with_scores
from spoofkit.scoring.metrics import DetCurve

_WORST_OF_EACH_CLASS = 5
_MOST_COMMON = 20
_RATE = 16000


def _margins(model: ScoredModel, test_set: TestSet) -> np.ndarray:
    """By how much each score is on the right side of the threshold; without one from dev, of the set's own EER."""
    scores = model.scores(test_set)
    is_bonafide = test_set.labelled.is_bonafide
    own = DetCurve.of(scores[is_bonafide], scores[~is_bonafide]).decision_threshold
    return np.where(is_bonafide, 1, -1) * (scores - (own if model.threshold is None else model.threshold))


def find_worst_trials(systems: Systems, sets: dict[str, TestSet]) -> dict[str, Any]:
    """On the first test set, or else on dev. A system's scores are the means of its seeds."""
    test_set = shown_set(sets)
    if test_set is None or not (systems := systems_with_scores(systems, test_set.name)):
        return {}
    key = test_set.labelled
    margins = {
        system: np.mean([_margins(model, test_set) for model in models], axis=0) for system, models in systems.items()
    }

    def trial(row: int) -> dict[str, Any]:
        name = key.ids[row]
        talker = test_set.talkers[key.ids[row]]
        return {
            "trial": name,
            "label": "bonafide" if key.is_bonafide[row] else "spoof",
            "attack": key.conditions["attack"][row] if "attack" in key.conditions else NOT_APPLICABLE,
            "speaker": NOT_APPLICABLE if talker == name else talker,
        }

    def worst(system: str) -> list[dict[str, Any]]:
        order = np.argsort(margins[system])
        scores = np.mean([model.scores(test_set) for model in systems[system]], axis=0)
        rows = (row for side in (True, False) for row in order[key.is_bonafide[order] == side][:_WORST_OF_EACH_CLASS])
        return [trial(row) | {"score": scores[row], "is_wrong": bool(margins[system][row] < 0)} for row in rows]

    best_margins = np.max(list(margins.values()), axis=0)
    common = np.argsort(best_margins)[: int((best_margins < 0).sum())]
    return {
        "set": test_set.name,
        "worst": {system: worst(system) for system in systems},
        "wrong_in_all": {"count": len(common), "trials": list(map(trial, common[:_MOST_COMMON]))},
    }


def encode_clips(worst_trials: dict[str, Any], test_set: TestSet) -> dict[str, bytes]:
    """Each listed trial, whole, as FLAC."""
    import soundfile

    from spoofkit.audio.reader import read_audio

    clips = {}
    listed = (
        *worst_trials["wrong_in_all"]["trials"],
        *(trial for trials in worst_trials["worst"].values() for trial in trials),
    )
    for name in dict.fromkeys(trial["trial"] for trial in listed):
        try:
            samples = read_audio(test_set.audio[name], _RATE)
        except SpoofkitError as error:
            log.warning(f"{name} cannot be played in the report: {error}")
            continue
        content = io.BytesIO()
        soundfile.write(content, samples.clip(-1, 1), _RATE, format="FLAC")
        clips[name] = content.getvalue()
    return clips
