"""The kinds of figure that a paper's file may ask for. With several seeds they show the first."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.report.figures import fusion_sweep, typical_recordings
from spoofkit.report.inputs import ScoredModel, Systems, TestSet, shown_set
from spoofkit.report.paper.spec import PaperFigure
from spoofkit.report.render.attention import attention_figure, draw_map
from spoofkit.report.render.plot_style import LINES, make_panels, shorten
from spoofkit.report.render.plots import plot_weight_sweeps

LabelledModels = dict[str, ScoredModel]  # by label
Sets = dict[str, TestSet]
Captioned = tuple[Figure, str]
_ACTIVATION_TITLES = {
    "relu": "ReLU",
    "leakyrelu": "LeakyReLU",
    "rrelu": "RReLU",
    "elu": "ELU",
    "prelu": "PReLU",
    "arelu": "AReLU",
}
_INITIAL_ARELU = {"alpha": 0.9, "beta": 2.0}


def _shown_set(sets: Sets) -> TestSet:
    if test_set := shown_set(sets):
        return test_set
    raise SpoofkitError("neither eval nor dev has labels of both classes. Prepare them again (stage 0).")


def _attention(models: LabelledModels, systems: Systems, sets: Sets) -> Captioned:
    recordings = typical_recordings(next(iter(models.values())), _shown_set(sets))
    figure = attention_figure({label: model.folder for label, model in models.items()}, recordings, across=True)
    return figure, "For each class, the trial with the median score: the input, and then each network's heatmap."


def _spectra(models: LabelledModels, systems: Systems, sets: Sets) -> Captioned:
    title, source = typical_recordings(next(iter(models.values())), _shown_set(sets))[1]
    figure, axes = make_panels(len(models), 2, 4.6, 2.9)
    for axis, (label, model) in zip(axes, models.items(), strict=True):
        if not model.config or model.config.is_fusion:
            raise SpoofkitError(f"{model.folder.name} has no front end. Name a single system.")
        settings = model.config[FeatureSettings]
        draw_map(axis, next(FrontEnd(settings).extract_source(source)).T, settings)
        axis.set(title=shorten(label), xlabel="Time (s)")
    return figure, f"What each system takes in, for the trial with the median score ({title})."


def _sweep(models: LabelledModels, systems: Systems, sets: Sets) -> Captioned:
    firsts = {name: seeds[0] for name, seeds in systems.items()}
    labelled = {name: test_set for name, test_set in sets.items() if test_set.key}
    sweeps = {}
    for label, model in models.items():
        if not (sweep := fusion_sweep(model, firsts, labelled)):
            raise SpoofkitError(f"{model.folder.name} is no fusion of systems in this report. Name one that is.")
        sweeps[label] = sweep
    return plot_weight_sweeps(sweeps), "The weight is fitted on dev alone; eval's curve is only shown."


def _epochs(model: ScoredModel, fact: str) -> list[dict]:
    if not (epochs := model.history.get("epochs")) or fact not in epochs[0]:
        raise SpoofkitError(f"the training of {model.folder.name} recorded no {fact}. Name a network that has one.")
    return epochs


def _loss(models: LabelledModels, systems: Systems, sets: Sets) -> Captioned:
    figure, (axis,) = make_panels(1, 1, 6.0, 3.0)
    for place, (label, model) in enumerate(models.items()):
        epochs = _epochs(model, "train_loss")
        steps = epochs[-1].get("steps") or math.ceil(
            (model.metadata.train_utterances or 1) / model.settings["batch-size"]
        )
        curves = [epoch.get("step_losses", [epoch["train_loss"]]) for epoch in epochs]
        places = [steps * (done + (n + 1) / len(curve)) for done, curve in enumerate(curves) for n in range(len(curve))]
        colour = LINES[(place + 1) % len(LINES)]["color"]
        axis.plot(places, np.concatenate(curves), color=colour, linewidth=0.9, alpha=0.85, label=shorten(label))
    axis.set(xlabel="Iteration", ylabel="Training loss", ylim=(0, None))
    axis.legend()
    return figure, "The loss of each batch. Long epochs show the means of a few batches."


def _activation(models: LabelledModels, systems: Systems, sets: Sets) -> Captioned:
    figure, (axis,) = make_panels(1, 1, 5.2, 3.4)
    learned = {"at the start": _INITIAL_ARELU}
    for label, model in models.items():
        kept = [_epochs(model, "alpha")[number - 1] for number in model.history["kept_epochs"]]
        learned[label] = {name: float(np.mean([epoch[name] for epoch in kept])) for name in _INITIAL_ARELU}
    axis.plot([-1, 0, 1], [0, 0, 1], color="0.7", label="ReLU")
    for place, (label, slopes) in enumerate(learned.items()):
        below = float(np.clip(slopes["alpha"], 0.01, 0.99))
        above = 1 + expit(slopes["beta"])
        legend = f"{shorten(label)}: slopes {below:.3f} and {above:.3f}"
        axis.plot([-1, 0, 1], [-below, 0, above], label=legend, **LINES[place % len(LINES)])
    axis.set(xlabel="Input", ylabel="Output")
    axis.grid(color="0.92")
    axis.legend()
    return figure, "The slope is α below zero and 1 + sigmoid(β) above it, in the weights that were kept."


def _initial_activations(models: LabelledModels, systems: Systems, sets: Sets) -> Captioned:
    import torch

    from spoofkit.nnet.activations import make_activation

    inputs = torch.linspace(-3, 3, 241)
    figure, (axis,) = make_panels(1, 1, 5.2, 3.6)
    for (name, title), style in zip(_ACTIVATION_TITLES.items(), LINES, strict=True):
        with torch.no_grad():
            axis.plot(inputs, make_activation(name).eval()(inputs), label=title, linewidth=1.4, **style)
    axis.set(xlabel="Input", ylabel="Output")
    axis.grid(color="0.92")
    axis.legend(handlelength=3.5)
    return figure, "Each is drawn from its module before any training. RReLU has its mean slope, as in scoring."


_KINDS: dict[str, Callable[[LabelledModels, Systems, Sets], Captioned]] = {
    "attention": _attention,
    "spectra": _spectra,
    "sweep": _sweep,
    "loss": _loss,
    "activation": _activation,
    "initial_activations": _initial_activations,
}


def paper_figure(wanted: PaperFigure, systems: Systems, sets: Sets) -> Captioned:
    if absent := [name for name in wanted.systems.values() if name not in systems]:
        raise SpoofkitError(f"it needs {summarise_list(absent)}. Add that to --systems.")
    return _KINDS[wanted.kind]({label: systems[name][0] for label, name in wanted.systems.items()}, systems, sets)
