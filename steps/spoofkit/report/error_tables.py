"""The report's tables of the errors at a threshold, on whole sets and in their groups."""

from collections.abc import Iterable, Iterator
from typing import Any

from spoofkit.base.sweeps import as_folder_name
from spoofkit.base.text_table import TextTable
from spoofkit.corpora.attack_codes import explain_attack
from spoofkit.report.findings import Results, metrics_on_set, seen_mark, seen_note
from spoofkit.scoring.error_tables import ERROR_TITLES, GROUP_TEST_NOTE, INTERVAL_NOTE, counted_cell, group_table

_MARK = "*"
_THRESHOLD_NOTE = "Each system has one threshold for all groups: its own, or else that of the set's EER."
_SPOOFS_NOTE = "For the EER, a group of spoofs alone is set against all the bona fide trials."


def decision_table(results: Results) -> TextTable | None:
    entries = [
        (system, name, entry["decisions"][name], seen_mark(entry["seen"].get(name)))
        for name in results["sets"]
        for system, entry in results["systems"].items()
        if name in entry["decisions"]
    ]
    errors = [error for error in ERROR_TITLES if any(error in counted for _, _, counted, _ in entries)]
    rows = [
        [system, f"{name} {mark}".strip(), *(counted_cell(counted.get(error)) for error in errors)]
        for system, name, counted, mark in entries
    ]
    note = f"At each system's own threshold. {INTERVAL_NOTE}"
    if results["judged_as_detect"]:
        note += " Recordings are judged as detect judges them, so an inconclusive one is neither rejected nor accepted."
    note = f"{note} {seen_note(mark for *_, mark in entries)}".strip()
    headings = ["System", "Set", *map(ERROR_TITLES.__getitem__, errors)]
    return TextTable("Errors at the threshold", headings, rows, note, "decisions") if rows else None


def threshold_tables(results: Results) -> Iterator[TextTable]:
    note = (
        "By the scores alone, in %. A rate is listed only if the set is large enough for three such errors. These "
        "thresholds are chosen on this set, so expect more errors on other recordings. detect takes one as --threshold."
    )
    for name in results["test_sets"]:
        rows = [
            [
                system,
                f"{100 * point['at_most']:g} % {point['error']}",
                repr(point["threshold"]),
                *(f"{100 * point[error]:.1f}" if error in point else "-" for error in ("rejected", "accepted")),
            ]
            for system, entry in results["systems"].items()
            for point in entry["operating_points"].get(name, ())
        ]
        if rows:
            headings = ["System", "At most", "Threshold", ERROR_TITLES["rejected"], ERROR_TITLES["accepted"]]
            yield TextTable(f"Thresholds for stated error rates on {name}", headings, rows, note)


def _legend(results: Results, name: str, column: str, values: Iterable[str]) -> str:
    corpus = results["sets"][name]["corpus"] if column == "attack" else ""
    meanings = "; ".join(f"{code}: {meaning}" for code in values if (meaning := explain_attack(corpus, code)))
    return f"{meanings}." if meanings else ""


def group_tables(results: Results, with_attacks: bool = True) -> Iterator[TextTable]:
    """Yield the whole figures of the columns that the user asked for, and of the attacks."""
    columns = [*results["by"], "attack"] if with_attacks else results["by"]
    for name in results["test_sets"]:
        for column in dict.fromkeys(columns):
            if by_system := results["groups"].get(name, {}).get(column):
                groups = next(iter(by_system.values()))
                has_spoofs_alone = any("eer" in figures and not figures["bonafide"] for figures in groups.values())
                notes = _legend(results, name, column, groups), _THRESHOLD_NOTE, _SPOOFS_NOTE * has_spoofs_alone
                file_name = as_folder_name(f"by_{column}_{name}")
                yield group_table(f"{name} by {column}", column, by_system, " ".join(filter(None, notes)), file_name)


def breakdown_tables(results: Results) -> Iterator[TextTable]:
    """Yield a grid of systems by groups for each column of each set."""
    for name, by_column in results["groups"].items():
        for column, by_system in by_column.items():
            values = [value for value, figures in next(iter(by_system.values())).items() if "eer" in figures]
            rows = [
                [system, *(f"{100 * groups[value]['eer']:.1f}{_MARK * groups[value]['differs']}" for value in values)]
                for system, groups in by_system.items()
            ]
            note = (
                f"In %. {_MARK} marks a group that differs. {GROUP_TEST_NOTE} {_legend(results, name, column, values)}"
            )
            if values:
                yield TextTable(f"EER on {name} by {column}", ["System", *values], rows, note.strip())
        measured = metrics_on_set(results, name)
        apcers = {system: entry["iso"]["apcer_by_attack"] for system, entry in measured.items() if "iso" in entry}
        if apcers and len(attacks := next(iter(apcers.values()))) > 1:
            rows = [[system, *(f"{100 * rate:.1f}" for rate in rates.values())] for system, rates in apcers.items()]
            note = f"In %. {_legend(results, name, 'attack', attacks)}"
            yield TextTable(f"APCER on {name} by attack", ["System", *attacks], rows, note.strip())


def flat_group_table(results: Results) -> TextTable:
    """One row for each group of every breakdown, with rates as fractions and every digit."""
    parts = ("", "_low", "_high", "_count", "_corrected_p")
    headings = ["set", "column", "group", "system", "bonafide", "spoof", "eer", "eer_low", "eer_high", "differs"]
    headings += [error + part for error in ERROR_TITLES for part in parts]

    def values_of(figures: dict[str, Any]) -> Iterator[Any]:
        yield from (figures["bonafide"], figures["spoof"], figures.get("eer"))
        yield from (*figures.get("eer_interval", [None] * 2), str(figures["differs"]).lower())
        for name in ERROR_TITLES:
            error = figures.get(name, {})
            yield from (error.get("rate"), *error.get("interval", [None] * 2))
            yield from (error.get("errors"), error.get("corrected_p"))

    rows = [
        [name, column, value, system, *("" if cell is None else str(cell) for cell in values_of(figures))]
        for name, by_column in results["groups"].items()
        for column, by_system in by_column.items()
        for system, groups in by_system.items()
        for value, figures in groups.items()
    ]
    return TextTable("", headings, rows)
