"""Choosing the figures that a run has material for. Most show only the first seed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.config import MemberSettings
from spoofkit.models.fusion_inputs import fusion_inputs
from spoofkit.report.findings import Results, metrics_on_set
from spoofkit.report.inputs import DEV_SETS, ScoredModel, Systems, TestSet
from spoofkit.report.localisation import plot_frames
from spoofkit.report.render.attention import attention_figure
from spoofkit.report.render.plots import (
    plot_arelu_slopes,
    plot_det_curves,
    plot_eer_intervals,
    plot_fusion_weights,
    plot_histograms,
    plot_robustness,
    plot_training_curves,
    plot_weight_sweeps,
)
from spoofkit.scoring.fusion import LinearFusion, weight_sweep


class FigureSpec(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def report_figures(results: Results, systems: Systems, sets: dict[str, TestSet]) -> Iterator[FigureSpec]:
    models = {system: systems[system][0] for system in results["systems"]}
    labelled = {name: test_set for name, test_set in sets.items() if metrics_on_set(results, name)}
    shown = [test_set for name, test_set in labelled.items() if name not in DEV_SETS] or list(labelled.values())
    for test_set in shown:
        yield from _score_figures(results, models, test_set)
    if labelled:
        by_set = {name: metrics_on_set(results, name) for name in labelled}
        caption = "The lines are 95 % intervals. Lower is better, and 50 is guessing."
        yield FigureSpec("eer", "Equal error rates", caption, plot_eer_intervals(by_set))
    if stress := results["stress"]:
        caption = "Each system decides at its own threshold from dev. A robust one has short bars in every row."
        yield FigureSpec("stress", "Stress test", caption, plot_robustness(stress["systems"]))
    if results["judged_as_detect"]:  # the others are about how the models were made
        return
    yield from _training_figures({system: systems[system] for system in models})
    yield from _fusion_figures(results, models, labelled)
    if shown:
        yield from _attention_figures(models, shown[0])


def _score_figures(results: Results, models: dict[str, ScoredModel], test_set: TestSet) -> Iterator[FigureSpec]:
    name = test_set.name
    measured = metrics_on_set(results, name)
    scores = {system: models[system].scores(test_set) for system in measured}
    is_bonafide = test_set.labelled.is_bonafide

    if localising := {system: models[system] for system in measured if "range_eer" in measured[system]}:
        caption = "The score of each frame, less the threshold from dev. Below the dotted line is taken for a spoof."
        yield FigureSpec(
            f"frames_{name}", f"Where the spoofs are in {name}", caption, plot_frames(localising, test_set)
        )

    caption = (
        "Each curve shows the trade between the two errors as the threshold moves, and meets the diagonal at its EER. "
        "A star in the corner is a system that makes next to no errors."
    )
    yield FigureSpec(f"det_{name}", f"DET curves on {name}", caption, plot_det_curves(scores, is_bonafide))

    thresholds = {system: model.threshold for system, model in models.items() if model.threshold is not None}
    caption = "A threshold that misses the valley means that the system was calibrated on other conditions than these."
    yield FigureSpec(f"scores_{name}", f"Scores on {name}", caption, plot_histograms(scores, is_bonafide, thresholds))


def _training_figures(systems: Systems) -> Iterator[FigureSpec]:
    histories = {system: [model.history for model in seeds] for system, seeds in systems.items()}
    networks = {system: seeds for system, seeds in histories.items() if all(seed.get("epochs") for seed in seeds)}
    if networks:
        caption = "Each seed has its own curves. The weights that were kept are chosen on dev."
        yield FigureSpec("training", "Training", caption, plot_training_curves(networks))
    arelus = {system: seeds[0] for system, seeds in networks.items() if "alpha" in seeds[0]["epochs"][0]}
    if arelus:
        caption = "Negative inputs are scaled by α, and positive ones by 1 + sigmoid(β). They start at 0.9 and 2."
        yield FigureSpec("arelu", "What AReLU learned", caption, plot_arelu_slopes(arelus))


def _fusion_figures(results: Results, models: dict[str, ScoredModel], sets: dict[str, TestSet]) -> Iterator[FigureSpec]:
    weights = {system: entry["weights"] for system, entry in results["systems"].items() if "weights" in entry}
    if weights:
        caption = "Fitted on dev. Except in an average, they apply to standardised scores."
        yield FigureSpec("fusion_weights", "Fusion weights", caption, plot_fusion_weights(weights))
    sweeps = {system: sweep for system in weights if (sweep := fusion_sweep(models[system], models, sets))}
    if sweeps:
        caption = (
            "Chen et al.'s curve: the strongest member's share goes from 0 to 1, and the others keep their proportions."
        )
        yield FigureSpec("fusion_sweep", "EER against the fusion weight", caption, plot_weight_sweeps(sweeps))


def _attention_figures(models: dict[str, ScoredModel], test_set: TestSet) -> Iterator[FigureSpec]:
    caption = "For each class, the trial with the median score: the input, and the heatmap that filters it."
    for system, model in models.items():
        if not (model.config and model.config.has_attention_map and not model.metadata.member_names):
            continue
        try:
            figure = attention_figure({"Attention": model.folder}, typical_recordings(model, test_set))
        except SpoofkitError as error:
            log.warning(f"the attention of {model.folder.name} is not drawn: {error}")
        else:
            yield FigureSpec(f"attention_{system}", f"Attention of {system}", caption, figure)


def fusion_sweep(
    model: ScoredModel, models: dict[str, ScoredModel], sets: dict[str, TestSet]
) -> tuple[str, float, dict[str, Any]] | None:
    """Return the strongest member, its share of the weights, and each set's EERs as that share varies.

    There is no sweep unless `model` is a linear fusion of two or more of the `models`.
    """
    names = model.metadata.member_names
    if not model.config or not model.metadata.linear_fusion or len(names) < 2 or not set(names) <= set(models):
        return None
    fusion = LinearFusion(**model.metadata.linear_fusion)
    if max(fusion.weights) <= 0:
        return None
    members = [models[name] for name in names]
    inputs = fusion_inputs(model.config[MemberSettings], names)
    strongest = int(np.argmax(fusion.weights))
    curves: dict[str, list[float]] = {}
    for set_name in ("dev", "eval"):
        if set_name in sets and all(member.has_scores(set_name) for member in members):
            test_set = sets[set_name]
            columns = [
                fusion_input.from_score_file(member.directory, member.scores(test_set, raw=fusion_input.is_raw))
                for member, fusion_input in zip(members, inputs, strict=True)
            ]
            curves[set_name] = weight_sweep(fusion, np.column_stack(columns), test_set.labelled.is_bonafide, strongest)
    return names[strongest], fusion.weights[strongest] / np.abs(fusion.weights).sum(), curves


def typical_recordings(model: ScoredModel, test_set: TestSet) -> list[tuple[str, AudioSource]]:
    """The bona fide trial with the median score, and then the spoof."""
    key = test_set.labelled
    scores = model.scores(test_set)
    recordings = []
    for label, side in (("bona fide", key.is_bonafide), ("spoof", ~key.is_bonafide)):
        trial = key.ids[np.flatnonzero(side)[np.argsort(scores[side])[side.sum() // 2]]]
        recordings.append((f"{label}: {trial}", test_set.audio[trial]))
    return recordings
