"""Choosing the figures that a run has material for. With several seeds they show the first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.kaldi._datadir import AudioSource
from spoofkit.report import _plots
from spoofkit.report._attention import attention_figure
from spoofkit.report._findings import Results, on_set
from spoofkit.report._inputs import Run, Systems, TestSet
from spoofkit.scoring._fusion import Fusion, weight_sweep
from spoofkit.systems._config import MemberSettings
from spoofkit.systems._members import roles


class Exhibit(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def exhibits(results: Results, systems: Systems, sets: dict[str, TestSet]) -> Iterator[Exhibit]:
    runs = {system: seeds[0] for system, seeds in systems.items()}
    labelled = {name: test_set for name, test_set in sets.items() if on_set(results, name)}
    shown = {name: test_set for name, test_set in labelled.items() if name != "dev"} or labelled
    for name, test_set in shown.items():
        ranked = sorted(on_set(results, name), key=lambda system: results["systems"][system]["sets"][name]["eer"])
        scores, is_bonafide = (
            {system: runs[system].scores(test_set) for system in ranked},
            test_set.labelled.is_bonafide,
        )
        caption = "On probit axes, best systems first. A curve meets the diagonal at its EER."
        yield Exhibit(f"det_{name}", f"DET curves on {name}", caption, _plots.det_curves(scores, is_bonafide))
        thresholds = {system: run.calibration["threshold"] for system, run in runs.items() if run.calibration}
        caption = "A threshold that misses the valley means that dev did not prepare the system for these trials."
        yield Exhibit(
            f"scores_{name}", f"Scores on {name}", caption, _plots.histograms(scores, is_bonafide, thresholds)
        )

    if stress := results["stress"]:
        caption = "Each system decides at its own threshold from dev. One that holds has short bars in every row."
        yield Exhibit("stress", "Stress test", caption, _plots.stress_errors(stress["systems"]))
    if networks := {system: run.history for system, run in runs.items() if run.history.get("epochs")}:
        yield Exhibit(
            "training",
            "Training",
            "The weights that were kept are chosen by dev EER.",
            _plots.training_curves(networks),
        )
    if arelus := {system: history for system, history in networks.items() if "alpha" in history["epochs"][0]}:
        caption = "Negative inputs are scaled by α, and positive ones by 1 + sigmoid(β). They start at 0.9 and 2."
        yield Exhibit("arelu", "What AReLU learned", caption, _plots.arelu_slopes(arelus))
    if weights := {system: entry["weights"] for system, entry in results["systems"].items() if "weights" in entry}:
        caption = "Fitted on dev. Except in an average, they apply to standardised scores."
        yield Exhibit("fusion_weights", "Fusion weights", caption, _plots.fusion_weights(weights))
    if sweeps := {system: sweep for system in weights if (sweep := fusion_sweep(runs[system], runs, labelled))}:
        caption = (
            "Chen et al.'s curve: the strongest member's share goes from 0 to 1, and the others keep their proportions."
        )
        yield Exhibit("fusion_sweep", "EER against the fusion weight", caption, _plots.weight_sweeps(sweeps))
    for system, run in runs.items():
        is_attentive = run.config and run.config.is_attentive
        if is_attentive and shown and (figure := _attention(run, next(iter(shown.values())))):
            caption = "For each class, the trial with the median score: the input, and the heatmap that filters it."
            yield Exhibit(f"attention_{system}", f"Attention of {system}", caption, figure)


def fusion_sweep(run: Run, runs: dict[str, Run], sets: dict[str, TestSet]) -> tuple[str, float, dict[str, Any]] | None:
    members, fusion = run.description["member_names"], Fusion(**run.description["fusion"])
    if not run.config or len(members) < 2 or not set(members) <= set(runs) or max(fusion.weights) <= 0:
        return None
    entering = roles(run.config[MemberSettings], members)
    strongest = int(np.argmax(fusion.weights))
    curves: dict[str, list[float]] = {}
    for name in ("dev", "eval"):
        if name in sets and all(runs[member].has_scores(name) for member in members):
            table = np.column_stack(
                [
                    role.entering(
                        each.scores(sets[name], f"raw/{name}") if role.is_raw else each.unbounded_scores(sets[name])
                    )
                    for each, role in zip(map(runs.__getitem__, members), entering, strict=True)
                ]
            )
            curves[name] = weight_sweep(fusion, table, sets[name].labelled.is_bonafide, strongest)
    return members[strongest], fusion.weights[strongest] / np.abs(fusion.weights).sum(), curves


def typical_recordings(run: Run, test_set: TestSet) -> list[tuple[str, AudioSource]]:
    """The bona fide trial with the median score, and then the spoof."""
    key, scores, recordings = test_set.labelled, run.scores(test_set), []
    for label, side in (("bona fide", key.is_bonafide), ("spoof", ~key.is_bonafide)):
        trial = key.ids[np.flatnonzero(side)[np.argsort(scores[side])[side.sum() // 2]]]
        recordings.append((f"{label}: {trial}", test_set.audio[trial]))
    return recordings


def _attention(run: Run, test_set: TestSet) -> Figure | None:
    try:
        return attention_figure({"Attention": run.folder}, typical_recordings(run, test_set))
    except SpoofkitError as error:
        log.warning(f"the attention of {run.folder.name} is not drawn: {error}")
        return None
