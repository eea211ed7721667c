"""Figures of scores, training and fusion."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from spoofkit.report.render.plot_style import BLACK, BLUE, LINES, ORANGE, legend_on_top, make_panels, shorten
from spoofkit.scoring.metrics import DetCurve

_DET_TICKS = (0.01, 0.1, 0.5, 2, 5, 10, 20, 40, 60)
_DET_POINTS = 3000


def plot_det_curves(scores: Mapping[str, np.ndarray], is_bonafide: np.ndarray) -> Figure:
    """No more curves in a panel than there are line styles."""
    names = list(scores)
    groups = [names[first : first + len(LINES)] for first in range(0, len(names), len(LINES))]
    figure, axes = make_panels(len(groups), 3, 4.0, 4.9) if len(groups) > 1 else make_panels(1, 1, 6.8, 4.0)
    smallest = 100 / min(is_bonafide.sum(), (~is_bonafide).sum())
    ticks = [tick for tick in _DET_TICKS if tick >= min(smallest / 4, 5)]
    limits = ndtri(np.array([ticks[0], 70]) / 100)
    for axis, group in zip(axes, groups, strict=True):
        handles = []
        for name, style in zip(group, LINES, strict=False):
            curve = DetCurve.of(scores[name][is_bonafide], scores[name][~is_bonafide])
            x, y = (ndtri(np.clip(rates, 1e-6, 1 - 1e-6)) for rates in (curve.false_alarms, curve.misses))
            moved = np.diff(np.floor((y - x) * _DET_POINTS / 20), prepend=np.inf) != 0  # the rest would not show
            if np.maximum(x, y).min() > limits[0]:
                handles += axis.plot(x[moved], y[moved], linewidth=1.4, **style)
            else:  # it makes next to no errors, so its curve passes beyond the corner of the axes
                handles += axis.plot(
                    *[limits[:1]] * 2, "*", markersize=13, color=style["color"], clip_on=False, zorder=5
                )
        axis.plot(limits, limits, color="0.75", linewidth=0.6, zorder=0)
        axis.set_xticks(ndtri(np.array(ticks) / 100), [f"{tick:g}" for tick in ticks])
        axis.set_yticks(ndtri(np.array(ticks) / 100), [f"{tick:g}" for tick in ticks])
        axis.set(xlim=limits, ylim=limits, xlabel="Spoofs accepted (%)", ylabel="Bona fide rejected (%)")
        axis.grid(color="0.92")
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, -0.14) if len(groups) > 1 else (1.02, 1)}
        axis.legend(handles, list(map(shorten, group)), handlelength=3.5, **place)
    return figure


def plot_histograms(
    scores: Mapping[str, np.ndarray], is_bonafide: np.ndarray, thresholds: Mapping[str, float]
) -> Figure:
    figure, axes = make_panels(len(scores), 5, 2.4, 1.7)
    handles = {}
    for axis, (name, values) in zip(axes, scores.items(), strict=True):
        low, high = np.quantile(values, [0.005, 0.995])
        edges = np.linspace(low, max(high, low + 1e-6), int(np.clip(np.sqrt(len(values)) * 2, 10, 80)))
        for label, side, style in (
            ("bona fide", is_bonafide, {"color": BLUE}),
            ("spoof", ~is_bonafide, {"color": ORANGE, "fill": True, "alpha": 0.6}),
        ):
            shares = np.histogram(np.clip(values[side], edges[0], edges[-1]), edges)[0] / side.sum()
            handles[label] = axis.stairs(shares, edges, linewidth=1.3, **style)
        if name in thresholds:
            handles["threshold from dev"] = axis.axvline(thresholds[name], color=BLACK, linestyle="--", linewidth=1)  # type: ignore[assignment]
        axis.set(title=shorten(name), yticks=[])
        axis.spines.left.set_visible(False)
    legend_on_top(figure, list(handles.values()), list(handles))
    figure.supxlabel("Score", fontsize=9)
    return figure


def plot_eer_intervals(by_set: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> Figure:
    """For each set, each system's EER with its interval. The systems stand in the order of the last set."""
    names = list(dict.fromkeys(name for measured in reversed(list(by_set.values())) for name in measured))
    figure, (axis,) = make_panels(1, 1, 6.4, 0.8 + 0.17 * len(names) * len(by_set))
    for place, (set_name, measured) in enumerate(by_set.items()):
        rows = [names.index(name) + 0.6 * (place + 0.5) / len(by_set) - 0.3 for name in measured]
        colour = LINES[(place + 1) % len(LINES)]["color"]
        axis.hlines(rows, *(100 * np.array([entry["eer_interval"] for entry in measured.values()])).T, color=colour)
        eers = [100 * entry["eer"] for entry in measured.values()]
        axis.plot(eers, rows, "so^D"[place % 4], color=colour, markersize=5, label=shorten(set_name), clip_on=False)
    axis.set_yticks(range(len(names)), list(map(shorten, names)))
    axis.set(xlabel="EER (%)", xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    axis.grid(axis="x", color="0.92")
    legend_on_top(figure, *axis.get_legend_handles_labels())
    return figure


def plot_training_curves(histories: Mapping[str, Sequence[dict[str, Any]]]) -> Figure:
    """One panel for each system, with the curves of each of its seeds."""
    figure, axes = make_panels(len(histories), 4, 3.0, 2.0)
    handles: dict[str, Any] = {}
    for axis, (name, seeds) in zip(axes, histories.items(), strict=True):
        right = axis.twinx()
        for history in seeds:
            epochs = history["epochs"]
            numbers = [record["epoch"] for record in epochs]
            for key, style in (("train_loss", LINES[1]), ("dev_loss", LINES[2])):
                (handles[key.replace("_", " ")],) = axis.plot(
                    numbers, [record[key] for record in epochs], linewidth=1.1, **style
                )
            eers = {record["epoch"]: 100 * record["dev_eer"] for record in epochs}
            (handles["dev EER, % (right)"],) = right.plot(numbers, list(eers.values()), linewidth=0.9, **LINES[0])
            kept = history["kept_epochs"]
            (handles["kept"],) = right.plot(kept, [eers[number] for number in kept], "ko", markersize=4)
            for term in dict.fromkeys(term for record in epochs for term in record.get("loss_terms", {})):
                label = f"term: {shorten(term)}"
                earlier_terms = [other for other in [*handles, label] if other.startswith("term: ")]
                values = [record.get("loss_terms", {}).get(term, np.nan) for record in epochs]
                (handles[label],) = axis.plot(
                    numbers, values, linewidth=0.9, **LINES[3 + earlier_terms.index(label) % 3]
                )
        axis.set_title(shorten(name))
        axis.set_ylim(bottom=min(0, axis.dataLim.ymin))
        right.set_ylim(bottom=0)
        right.spines.right.set_visible(True)
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4)
    figure.set_figwidth(max(figure.get_figwidth(), 5.5))
    figure.supxlabel("Epoch", fontsize=9)
    return figure


def plot_arelu_slopes(histories: Mapping[str, dict[str, Any]]) -> Figure:
    figure, axes = make_panels(len(histories), 4, 3.0, 2.0)
    for axis, (name, history) in zip(axes, histories.items(), strict=True):
        numbers = [record["epoch"] for record in history["epochs"]]
        right = axis.twinx()
        handles = [
            *axis.plot(numbers, [record["alpha"] for record in history["epochs"]], **LINES[1]),
            *right.plot(numbers, [record["beta"] for record in history["epochs"]], **LINES[2]),
        ]
        axis.set_title(shorten(name))
        right.spines.right.set_visible(True)
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    legend_on_top(figure, handles, ["α (left)", "β (right)"])
    figure.supxlabel("Epoch", fontsize=9)
    return figure


def plot_fusion_weights(fusions: Mapping[str, Mapping[str, float]]) -> Figure:
    """One column of bars, so that a fusion of thirty systems has as much room for each as a fusion of two."""
    heights = [len(weights) + 1 for weights in fusions.values()]
    figure = Figure(figsize=(7, 0.19 * sum(heights) + 0.35 * len(fusions) + 0.6), layout="constrained")
    axes = figure.subplots(len(fusions), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for axis, (name, weights) in zip(axes, fusions.items(), strict=True):
        axis.bar_label(axis.barh(range(len(weights)), list(weights.values()), color=BLUE), fmt="%.2f", padding=2)
        axis.set_yticks(range(len(weights)), list(map(shorten, weights)))
        axis.set(ylim=(len(weights) - 0.3, -0.7), xmargin=0.12)
        axis.set_title(shorten(name), loc="left", fontweight="bold")
        axis.axvline(0, color=BLACK, linewidth=0.8)
    axes[-1].set_xlabel("Weight")
    return figure


def plot_weight_sweeps(sweeps: Mapping[str, tuple[str, float, Mapping[str, list[float]]]]) -> Figure:
    """For each fusion: the member whose weight varies, its fitted share, and each set's EERs."""
    figure, axes = make_panels(len(sweeps), 4, 3.0, 2.3)
    handles = {}
    for axis, (name, (member, share, curves)) in zip(axes, sweeps.items(), strict=True):
        for (set_name, eers), style in zip(curves.items(), LINES[1:], strict=False):
            (handles[set_name],) = axis.plot(np.linspace(0, 1, len(eers)), 100 * np.array(eers), **style)
        handles["fitted on dev"] = axis.axvline(share, color=BLACK, linestyle=":", linewidth=1)
        axis.set(title=shorten(name), xlabel=f"Weight of {shorten(member)}", ylabel="EER (%)", ylim=(0, None))
    legend_on_top(figure, list(handles.values()), list(handles))
    return figure


def plot_robustness(systems: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Figure:
    """For each change, the rejected bona fide speech goes to the left and the accepted spoofs to the right."""
    figure, axes = make_panels(len(systems), 3, 3.9, 2.5)
    for axis, (name, changes) in zip(axes, systems.items(), strict=True):
        handles = []
        for error, sign, colour in (("rejected", -100, BLUE), ("accepted", 100, ORANGE)):
            rates = [sign * max(measured[error], 1e-9) for measured in changes.values()]  # a 0 stays on its side
            handles.append(axis.barh(list(changes), rates, color=colour))
            axis.bar_label(handles[-1], [f"{abs(rate):.0f}" for rate in rates], padding=2, fontsize=8)
        axis.set(title=shorten(name), xlim=(-122, 122), ylim=(len(changes) - 0.4, -0.6))
        axis.set_xticks([-100, -50, 0, 50, 100], ["100", "50", "0", "50", "100"])
        axis.axvline(0, color=BLACK, linewidth=0.8)
    legend_on_top(figure, handles, ["bona fide rejected (%)", "spoofs accepted (%)"])
    return figure
