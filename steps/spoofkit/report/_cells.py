"""The report's tables as plain text cells, for the terminal, Markdown and HTML alike."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from spoofkit.base._text_table import Table
from spoofkit.report._findings import CUE_NAMES, Results
from spoofkit.scoring._metric_table import METRICS

_Entry = dict[str, Any]


def _eer(measured: _Entry) -> str:
    low, high = measured["eer_interval"]
    return f"{100 * measured['eer']:.2f} [{100 * low:.1f}, {100 * high:.1f}]"


def _seed_range(measured: _Entry) -> str:
    seeds = measured["eer_by_seed"]
    return f"{100 * min(seeds):.2f} to {100 * max(seeds):.2f}" if len(seeds) > 1 else ""


def _published(entry: _Entry) -> str:
    figures = entry["published"]
    return " / ".join(f"{100 * rate:.2f}" if rate else "-" for rate in (figures["dev_eer"], figures["eval_eer"]))


def _rank(measured: _Entry) -> str:
    return "best" if measured["is_best"] else "worse" if measured["differs_from_best"] else "alike"


def main_table(results: Results, name: str) -> Table | None:
    """Columns that would be empty are left out."""
    systems = {system: entry for system, entry in results["systems"].items() if name in entry["sets"]}
    if not systems:
        return None
    columns: dict[str, Callable[[_Entry], str]] = {}
    if name == "eval":
        columns["Dev EER"] = lambda entry: _eer(entry["sets"]["dev"])
    columns[f"{name.capitalize() if name in ('dev', 'eval') else name} EER"] = lambda entry: _eer(entry["sets"][name])
    columns["Over seeds"] = lambda entry: _seed_range(entry["sets"][name])
    if name == "eval":
        columns["Eval − dev"] = lambda entry: f"{100 * (entry['sets'][name]['eer'] - entry['sets']['dev']['eer']):+.2f}"
        columns["Trimmed EER"] = lambda entry: _eer(entry["sets"]["eval_trimmed"])
    year = "2021" if re.search("2021|^asvspoof5$", results["sets"][name]["corpus"]) else "2019"
    for key, metric in METRICS.items():
        if not metric.is_rate and metric.year in ("", year):
            columns[metric.title] = lambda entry, key=key: f"{entry['sets'][name][key]:.3f}"  # type: ignore[misc]
    if len(systems) > 1:
        columns["Paired test"] = lambda entry: _rank(entry["sets"][name])
    if name == "eval":
        columns["Published dev / eval"] = _published

    def cell(column: Callable[[_Entry], str], entry: _Entry) -> str:
        try:
            return column(entry)
        except KeyError:
            return ""

    ranked = sorted(systems, key=lambda system: systems[system]["sets"][name]["eer"])
    cells = {heading: [cell(column, systems[system]) for system in ranked] for heading, column in columns.items()}
    filled = {heading: column for heading, column in cells.items() if any(column)}
    facts = results["sets"][name]
    notes = {
        "Cllr": f"EERs are in %, with 95 % bootstrap intervals, resampled by {facts['resampled_by']}.",
        "Over seeds": "Each figure is the mean over the seeds.",
        "Trimmed EER": "Trimmed is eval with the silence at both ends cut off.",
        "Dev EER": "The costs are those of eval.",
        "min t-DCF": f"The t-DCF is in its {year} form.",
        "Paired test": "Alike means that the paired test cannot tell a system from the best.",
        "Published dev / eval": "Published figures are the papers' own, at their size.",
    }
    trials = f"{facts['bonafide']} bona fide and {facts['spoof']} spoofed trials"
    subset = f", subset {facts['subset']}" if facts["subset"] else ""
    return Table(
        f"Results on {name} ({trials}{subset}; size {results['size']})",
        ["System", *filled],
        [list(row) for row in zip(ranked, *filled.values(), strict=True)],
        " ".join(note for heading, note in notes.items() if heading in filled),
    )


def main_tables(results: Results) -> list[Table]:
    tables = [table for name in results["sets"] if name != "dev" and (table := main_table(results, name))]
    if "bonafide" not in results["sets"].get("eval", {}) and (table := main_table(results, "dev")):
        tables.insert(0, table)
    return tables


def _both_errors(errors: dict[str, float]) -> str:
    return " / ".join(f"{100 * errors[name]:.1f}" if name in errors else "-" for name in ("rejected", "accepted"))


def error_table(results: Results) -> Table | None:
    errors = {system: entry["errors"] for system, entry in results["systems"].items() if entry["errors"]}
    names = [name for name in results["sets"] if any(name in found for found in errors.values())]
    rows = [[system, *(_both_errors(found.get(name, {})) for name in names)] for system, found in errors.items()]
    note = "Bona fide rejected / spoofs accepted, in %, at each system's own threshold from dev."
    return Table("Errors at the threshold", ["System", *names], rows, note) if rows else None


def stress_table(results: Results) -> Table | None:
    if not (stress := results["stress"]):
        return None
    rows = [
        [system, *(f"{_both_errors(found)} ({100 * found['eer']:.1f})" for found in changes.values())]
        for system, changes in stress["systems"].items()
    ]
    described = "; ".join(f"{name}: {words}" for name, words in list(stress["changes"].items())[1:])
    title = f"Stress test ({stress['bonafide']} bona fide and {stress['spoof']} spoofed trials of eval)"
    note = f"Bona fide rejected / spoofs accepted at the threshold, and the EER in brackets, all in %. {described}."
    return Table(title, ["System", *stress["changes"]], rows, note)


def leading_tables(results: Results) -> list[Table]:
    further = error_table(results), stress_table(results), shortcut_table(results)
    return [*main_tables(results), *filter(None, further)]


def shortcut_table(results: Results) -> Table | None:
    if not (shortcuts := results["shortcuts"]):
        return None
    names = list(next(iter(shortcuts.values()))["sets"])
    rows = [
        [
            CUE_NAMES[cue],
            *(_eer(entry["sets"][name]) for name in names),
            entry["higher_means"],
            "strong" if any(found["is_strong"] for found in entry["sets"].values()) else "weak or none",
        ]
        for cue, entry in shortcuts.items()
    ]
    headings = ["Cue", *(f"{name.capitalize()} EER" for name in names), "On dev, more means", "Shortcut"]
    return Table("Shortcut audit", headings, rows, "The EER, in %, that each cue reaches alone. Chance is 50.")


def breakdown_tables(results: Results) -> Iterator[Table]:
    for name in results["sets"]:
        measured = {
            system: entry["sets"][name] for system, entry in results["systems"].items() if name in entry["sets"]
        }
        ranked = sorted(measured, key=lambda system: measured[system]["eer"])
        for table, values in (measured[ranked[0]].get("eer_by", {}) if ranked else {}).items():
            rows = [
                [system, *(f"{100 * measured[system]['eer_by'][table][value]:.1f}" for value in values)]
                for system in ranked
            ]
            yield Table(f"EER on {name} by {table}", ["System", *values], rows)


def run_facts(results: Results) -> dict[str, str]:
    return {
        "Command": results["command"],
        "Size": results["size"],
        "Seeds": " ".join(map(str, results["seeds"])) or "unknown",
        "Data": "; ".join(
            f"{name}: {facts['trials']} trials of {facts['corpus'] or 'unnamed data'}"
            for name, facts in results["sets"].items()
        ),
        "Commit": results["commit"],
        "Versions": ", ".join(f"{name} {version}" for name, version in results["versions"].items()),
        "Date": results["date"],
    }
