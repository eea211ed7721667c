"""The table, the plot and the choice of a sweep."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from spoofkit.base.errors import list_in_words
from spoofkit.base.sweeps import Sweep, SweepPoint
from spoofkit.base.text_table import TextTable
from spoofkit.report.findings import choosing_set, metrics_on_set, percent
from spoofkit.report.paper.ablations import AblationRow, Figures, ablation_table
from spoofkit.report.render.plot_style import LINES, make_panels, shorten
from spoofkit.sheets.files import is_number


def describe_point(sweep: Sweep, point: SweepPoint) -> str:
    return ", ".join(f"{option} = {value}" for option, value in zip(sweep.options, point.values, strict=True))


def choice_on_dev(figures: Figures, sweep: Sweep) -> SweepPoint | None:
    """Return the point with the lowest mean EER on dev. Of equal ones it is the first, since eval must not choose."""
    on_dev = metrics_on_set(figures.results, choosing_set(figures.results))
    measured = [point for point in sweep.points if point.system in on_dev]
    return min(measured, key=lambda point: round(on_dev[point.system]["eer"], 12), default=None)


def sweep_finding(figures: Figures, sweep: Sweep) -> str:
    choice = choice_on_dev(figures, sweep)
    if not choice:
        return f"Dev has no labels, so it cannot choose among the values of {sweep.name}."
    measured = figures.results["systems"][choice.system]["sets"]
    names = choosing_set(figures.results), "eval"
    eers = " and ".join(f"{percent(measured[name]['eer'])} on {name}" for name in names if name in measured)
    return f"For {sweep.name}, dev chooses {describe_point(sweep, choice)}, with an EER of {eers}."


def sweep_table(figures: Figures, sweep: Sweep) -> TextTable:
    rows = [AblationRow(point.values, point.system) for point in sweep.points]
    baseline = figures.results["baseline"]
    labels = {point.system: describe_point(sweep, point) for point in sweep.points}
    if baseline and baseline not in labels:
        rows.insert(0, AblationRow([baseline, *[""] * (len(sweep.options) - 1)], baseline))
    columns = [f"{name} eer" for name in figures.sets if metrics_on_set(figures.results, name)]
    title = f"The effect of {list_in_words(sweep.options)}"
    choice = choice_on_dev(figures, sweep)
    chosen_by = f"{choosing_set(figures.results)} eer" if choice else ""
    name = f"sweep_{sweep.name}"
    table = ablation_table(figures, name, title, sweep.options, rows, columns, labels.get(baseline, ""), chosen_by)
    if choice:
        return table._replace(note=f"{table.note} Dev chooses {labels[choice.system]}.")
    return table


def plot_sweep(figures: Figures, sweep: Sweep) -> Figure:
    """Plot the EERs against the last option's values, in one panel for each choice of the other options."""
    panels = [list(points) for _, points in groupby(sweep.points, key=lambda point: point.values[:-1])]
    figure, axes = make_panels(len(panels), 3, 4.4, 2.8)
    choice = choice_on_dev(figures, sweep)
    for axis, points in zip(axes, panels, strict=True):
        if all(is_number(point.values[-1]) for point in points):
            points.sort(key=lambda point: float(point.values[-1]))
        for name, style, shift in ((choosing_set(figures.results), LINES[1], -0.03), ("eval", LINES[2], 0.03)):
            by_point = [100 * np.array(figures.by_seed(point.system, f"{name} eer")) for point in points]
            if all(map(len, by_point)):
                spreads = [np.std(eers, ddof=1) if len(eers) > 1 else 0 for eers in by_point]
                means = list(map(np.mean, by_point))
                axis.errorbar(
                    np.arange(len(points)) + shift, means, spreads, marker="o", capsize=3, label=name, **style
                )
        if choice in points:
            place = points.index(choice)
            axis.axvspan(place - 0.1, place + 0.1, color="0.88", zorder=0, label="the choice on dev")
        axis.set_xticks(range(len(points)), [shorten(point.values[-1]) for point in points])
        others = zip(sweep.options, points[0].values[:-1], strict=False)
        axis.set(xlabel=sweep.options[-1], ylabel="EER (%)", xmargin=0.12)
        axis.set_title(shorten(", ".join(f"{option} = {value}" for option, value in others)))
        if axis is not axes[0]:
            axis.sharey(axes[0])
    legend = {label: handle for axis in axes for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3)
    return figure
