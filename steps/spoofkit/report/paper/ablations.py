"""Tables of our own figures alone, ready for a paper: a user's own, a sweep, and all the systems."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.base.errors import summarise_list
from spoofkit.base.text_table import TextTable
from spoofkit.report.findings import SEEN, UNKNOWN_MARK, Results, seen_mark, seen_note
from spoofkit.report.inputs import ScoredModel, Systems, TestSet
from spoofkit.report.paper.spec import MEASURES, OVERALL, PARAMETERS
from spoofkit.scoring.metric_table import SIGNIFICANCE
from spoofkit.scoring.metrics import eer

OVERVIEW = "overview"  # the name of the table of all systems by all sets


class AblationRow(NamedTuple):
    labels: Sequence[str]
    system: str  # without one, the row is a heading
    latex: str = ""


def column_title(column: str) -> str:
    if column == PARAMETERS:
        return "Parameters"
    name, measure = column.split()
    return f"{name.capitalize() if name in ('dev', 'eval', *OVERALL) else name} {MEASURES[measure].title}"


def _count_in_brief(count: float) -> str:
    size, unit = next(
        (size, unit) for size, unit in ((1e9, " B"), (1e6, " M"), (1e3, " k"), (1, "")) if count >= size or size == 1
    )
    return f"{count / size:.0f}{unit}" if count >= 100 * size or size == 1 else f"{count / size:#.3g}{unit}"


class Figures(NamedTuple):
    """Gives the value of a column for each seed of a system."""

    results: Results
    systems: Systems
    sets: Mapping[str, TestSet]

    def test_sets_of(self, columns: Sequence[str] = ()) -> list[TestSet]:
        """Return the sets of a mean or a pooled figure: the table's own test sets, or else all of the report's."""
        labelled = {name: self.sets[name] for name in self.results["test_sets"] if self.sets[name].key}
        named = dict.fromkeys(column.split()[0] for column in columns)
        return [labelled[name] for name in named if name in labelled] or list(labelled.values())

    def seen_mark(self, system: str, set_name: str) -> str:
        return seen_mark(self.results["systems"][system]["seen"].get(set_name))

    def _unseen_sets(self, system: str, columns: Sequence[str]) -> list[TestSet]:
        return [test_set for test_set in self.test_sets_of(columns) if self.seen_mark(system, test_set.name) != SEEN]

    def caveat(self, system: str, column: str, columns: Sequence[str]) -> str:
        """Return what follows a figure that cannot be set beside those of other systems, or else ""."""
        name = column.partition(" ")[0]
        if not self.by_seed(system, column, columns):
            return ""
        if name in OVERALL and name not in self.sets:
            used, wanted = len(self._unseen_sets(system, columns)), len(self.test_sets_of(columns))
            return f" ({used} of {wanted} sets)" if used < wanted else ""
        return f" {SEEN}" if self.seen_mark(system, name) == SEEN else ""

    def overall(self, system: str, kind: str, measure: str, columns: Sequence[str] = ()) -> list[float]:
        """Return the mean or the pooled figure of each seed, without the sets that the system has seen."""
        sets = self._unseen_sets(system, columns)
        by_set = [self.by_seed(system, f"{test_set.name} {measure}") for test_set in sets]
        if not sets or not all(by_set):
            return []
        if kind == "mean" or len(sets) == 1:
            return np.mean(by_set, axis=0).tolist()

        def pooled(model: ScoredModel) -> float:
            scores = np.concatenate([model.scores(test_set) for test_set in sets])
            return eer(scores, np.concatenate([test_set.labelled.is_bonafide for test_set in sets]))

        return list(map(pooled, self.systems[system]))

    def _accuracy(self, model: ScoredModel, test_set: TestSet) -> float:
        assert model.calibration
        return float(np.mean((model.scores(test_set) > model.calibration.threshold) == test_set.labelled.is_bonafide))

    def by_seed(self, system: str, column: str, columns: Sequence[str] = ()) -> list[float]:
        """It is empty where the system has no such figure. `columns` are all those of the table."""
        if system not in self.systems:
            return []
        entry = self.results["systems"][system]
        if column == PARAMETERS:
            return [entry["parameters"]] if entry["parameters"] else []
        name, measure = column.rsplit(maxsplit=1)
        if name in OVERALL and name not in self.sets:
            return self.overall(system, name, measure, columns)
        if name not in entry["sets"]:
            return []
        if measure == "accuracy":
            has_thresholds = all(model.calibration for model in self.systems[system])
            return [self._accuracy(model, self.sets[name]) for model in self.systems[system]] if has_thresholds else []
        if measure == "gap":
            dev = self.by_seed(system, "dev eer")
            return np.subtract(self.by_seed(system, f"{name} eer"), dev).tolist() if dev else []
        return entry["sets"][name]["by_seed"].get(measure, [])

    def cell(self, system: str, column: str, columns: Sequence[str] = (), with_spread: bool = True) -> str:
        values = self.by_seed(system, column, columns)
        if not values:
            return "-"
        if column == PARAMETERS:
            return _count_in_brief(values[0])
        scale, digits = (100, 2) if MEASURES[column.split()[1]].is_rate else (1, 4)
        text = f"{scale * np.mean(values):.{digits}f}"
        return f"{text} ± {scale * np.std(values, ddof=1):.{digits}f}" if with_spread and len(values) > 1 else text

    def differs_from_baseline(self, system: str, column: str) -> bool:
        name, _, measure = column.partition(" ")
        measured = self.results["systems"].get(system, {}).get("sets", {}).get(name, {})
        return measure == "eer" and measured.get("from_baseline", {}).get("corrected_p", 1.0) < SIGNIFICANCE


def _best_rows(cells: Sequence[str], column: str) -> list[int]:
    """Return the rows that tie for the best figure, as it is printed. With one figure, none is the best."""
    if column == PARAMETERS or column.endswith(" gap"):
        return []
    sign = -1 if column.endswith(" accuracy") else 1
    means = [math.inf if cell in ("", "-") else sign * float(cell.split()[0]) for cell in cells]
    if sum(map(math.isfinite, means)) < 2:
        return []
    return [row for row, mean in enumerate(means) if mean == min(means)]


def _note(
    figures: Figures,
    rows: Sequence[AblationRow],
    columns: Sequence[str],
    bold_note: str,
    baseline_label: str,
    mark: str,
) -> str:
    counts = sorted({len(figures.systems[row.system]) for row in rows if row.system in figures.systems})
    measures = [column.split() for column in columns if column != PARAMETERS]
    notes = ["Rates are in %."] if any(MEASURES[measure].is_rate for _, measure in measures) else []
    if several := [str(count) for count in counts if count > 1]:
        notes.append(f"Figures are the mean ± SD over {' or '.join(several)} seeds.")
    if 1 in counts:
        subject = "A figure without a spread is" if several else "Each figure is"
        notes.append(f"{subject} from one seed, so a difference may not hold for another.")
    notes.append(bold_note)
    if any(name in OVERALL and name not in figures.sets for name, _ in measures):
        notes.append(
            f"Means and pooled figures are over {', '.join(test.name for test in figures.test_sets_of(columns))}."
        )
    listed = [row.system for row in rows if row.system in figures.systems]
    marks = {system: {figures.seen_mark(system, name) for name, _ in measures} for system in listed}
    if any(SEEN in of_system for of_system in marks.values()):
        notes += [seen_note([SEEN]), "It is left out of that system's mean and pooled figures."]
    if unknown := [system for system in listed if UNKNOWN_MARK in marks[system]]:
        notes.append(f"It is unknown whether {summarise_list(unknown)} saw these sets in training.")
    if baseline := figures.results["baseline"]:
        label = baseline_label or next((row.labels[0] for row in rows if row.system == baseline), baseline)
        if any(figures.differs_from_baseline(row.system, column) for row in rows for column in columns):
            notes.append(f"{mark} marks an EER that differs significantly from that of {label}")
        else:
            notes.append(f"No EER differs significantly from that of {label}")
        notes[-1] += f" (paired bootstrap, p < {SIGNIFICANCE} after Holm's correction)."
    return " ".join(filter(None, notes))


def ablation_table(
    figures: Figures,
    name: str,
    title: str,
    label_headings: Sequence[str],
    rows: Sequence[AblationRow],
    columns: Sequence[str],
    baseline_label: str = "",
    chosen_by: str = "",
) -> TextTable:
    """With a column `chosen_by`, the row that is best in it is bold, and otherwise the best of each column."""
    table_rows = [list(row.labels) for row in rows]
    # The mark of a significant difference gives way wherever a reader would look for that of seen data.
    has_seen = any(SEEN in figures.caveat(row.system, column, columns) for row in rows for column in columns)
    mark = "*" if has_seen or name == OVERVIEW else "†"
    best = {}
    for column in columns:
        cells = [figures.cell(row.system, column, columns) if row.system else "" for row in rows]
        caveats = [figures.caveat(row.system, column, columns) for row in rows]
        best[column] = _best_rows(["" if caveat else cell for cell, caveat in zip(cells, caveats, strict=True)], column)
        for row, table_row, cell, caveat in zip(rows, table_rows, cells, caveats, strict=True):
            table_row.append(cell + mark * figures.differs_from_baseline(row.system, column) + caveat)
    places = list(enumerate(columns, len(label_headings)))
    bold = [[row, place] for place, column in places for row in best[chosen_by or column]]
    bold_note = f"The row with the best {column_title(chosen_by)} is in bold." if chosen_by else "The best is in bold."
    headings = [*label_headings, *map(column_title, columns)]
    note = _note(figures, rows, columns, bold_note if bold else "", baseline_label, mark)
    return TextTable(title, headings, table_rows, note, name, bold, [row.latex for row in rows])
