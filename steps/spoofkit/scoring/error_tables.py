"""The cells and tables of counted errors, for the report, `adapt` and compute_metrics.py alike."""

from collections.abc import Mapping
from typing import Any

from spoofkit.base.text_table import TextTable
from spoofkit.scoring.metric_table import SIGNIFICANCE

Groups = dict[str, dict[str, Any]]  # the figures of each value of one column
ERROR_TITLES = {"rejected": "Bona fide rejected", "accepted": "Spoofs accepted", "inconclusive": "Inconclusive"}
INTERVAL_NOTE = "The 95 % intervals are by speaker, where the speakers are known."
GROUP_TEST_NOTE = (
    f"A group differs if its errors at the shared threshold differ from those of the rest, with p < "
    f"{SIGNIFICANCE} after Holm's correction for the whole table. Any other gap may be chance."
)


def counted_cell(error: Mapping[str, Any] | None) -> str:
    if not error:
        return "-"
    low, high = error["interval"]
    text = f"{100 * error['rate']:.1f} % [{100 * low:.0f}, {100 * high:.0f}]"
    return f"{text} ({error['errors']} of {error['recordings']})" if "errors" in error else text


def _how_it_differs(figures: Mapping[str, Any]) -> str:
    errors = {name: figures[name] for name in ERROR_TITLES if "corrected_p" in figures.get(name, {})}
    ways = [
        f"{'more' if error['minus_rest'] > 0 else 'fewer'} {name}"
        for name, error in errors.items()
        if error["corrected_p"] < SIGNIFICANCE
    ]
    return ", ".join(ways) or ("n.s." if errors else "-")


def group_table(title: str, column: str, by_system: Mapping[str, Groups], note: str = "", name: str = "") -> TextTable:
    """A row for each system and group. A single system without a name gets no column."""
    everyone = [figures for groups in by_system.values() for figures in groups.values()]
    errors = [error for error in ERROR_TITLES if any(error in figures for figures in everyone)]
    has_eer = any("eer" in figures for figures in everyone)
    rows = []
    for system, groups in by_system.items():
        for value, figures in groups.items():
            cells = [counted_cell(figures.get(error)) for error in errors]
            if has_eer:
                eer = {"rate": figures["eer"], "interval": figures["eer_interval"]} if "eer" in figures else None
                cells.append(counted_cell(eer))
            rows.append([*filter(None, [system]), value, *cells, _how_it_differs(figures)])
    headings = ["System", column] if any(by_system) else [column]
    headings += [ERROR_TITLES[error] for error in errors]
    if has_eer:
        headings.append("EER")
    notes = [note, INTERVAL_NOTE, GROUP_TEST_NOTE]
    return TextTable(title, [*headings, "Against the rest"], rows, " ".join(filter(None, notes)), name)
