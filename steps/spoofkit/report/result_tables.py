"""The report's tables as plain text cells, for the terminal, Markdown and HTML alike."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from spoofkit.base.errors import plural
from spoofkit.base.text_table import TextTable
from spoofkit.report.error_tables import decision_table, group_tables, threshold_tables
from spoofkit.report.findings import SEEN, Results, metrics_on_set, seen_mark, seen_note
from spoofkit.scoring.cue_table import CUES
from spoofkit.scoring.metric_table import APCER_PERCENTS, FRAME_METRICS, METRICS, SIGNIFICANCE

_Entry = dict[str, Any]

_NOT_SIGNIFICANT = "n.s."


def _eer(measured: _Entry, metric: str = "eer") -> str:
    low, high = measured[f"{metric}_interval"]
    return f"{100 * measured[metric]:.2f} [{100 * low:.1f}, {100 * high:.1f}]"


def _mean_and_sd(measured: _Entry) -> str:
    return f"{100 * measured['eer']:.2f}" + (f" ± {100 * measured['eer_sd']:.2f}" if "eer_sd" in measured else "")


def _published(entry: _Entry) -> str:
    figures = entry["published"]
    return " / ".join(f"{100 * rate:.2f}" if rate else "-" for rate in (figures["dev_eer"], figures["eval_eer"]))


def _rank(measured: _Entry, is_tie: bool) -> str:
    if measured["is_best"]:
        return "tied best" if is_tie else "best"
    return "worse" if measured["differs_from_best"] else _NOT_SIGNIFICANT


def _seen(seen: _Entry) -> str:
    if seen_mark(seen) == SEEN:
        return f"{plural(seen['seen_trials'], 'trial') if seen['seen_trials'] else 'the corpus'} {SEEN}"
    return "unknown" if seen_mark(seen) else "no"


def _percent_or_blank(rate: float | None) -> str:
    return "" if rate is None else f"{100 * rate:.2f}"


def _significance(difference: _Entry) -> str:
    if difference["corrected_p"] >= SIGNIFICANCE:
        return _NOT_SIGNIFICANT
    return "better" if difference["value"] < 0 else "worse"


def main_table(results: Results, name: str) -> TextTable | None:
    """Columns that would be empty are left out."""
    systems = {system: entry for system, entry in results["systems"].items() if name in entry["sets"]}
    if not systems:
        return None
    columns: dict[str, Callable[[_Entry], str]] = {}
    if name == "eval":
        columns["Dev EER"] = lambda entry: _eer(entry["sets"]["dev"])
    columns[f"{name.capitalize() if name in ('dev', 'eval') else name} EER"] = lambda entry: _eer(entry["sets"][name])
    columns["Mean ± SD"] = lambda entry: _mean_and_sd(entry["sets"][name]) if "eer_sd" in entry["sets"][name] else ""
    if name == "eval":
        columns["Eval − dev"] = lambda entry: f"{100 * (entry['sets'][name]['eer'] - entry['sets']['dev']['eer']):+.2f}"
        columns["EER without silence"] = lambda entry: _eer(entry["sets"]["eval_trimmed"])
    year = "2021" if re.search("2021|^asvspoof5$", results["sets"][name]["corpus"]) else "2019"
    for key, metric in METRICS.items():
        if not metric.is_rate and metric.year in ("", year):
            columns[metric.title] = lambda entry, key=key: f"{entry['sets'][name][key]:.3f}"  # type: ignore[misc]
    if len(systems) > 1:
        is_tie = sum(entry["sets"][name]["is_best"] for entry in systems.values()) > 1
        columns["Paired test"] = lambda entry: _rank(entry["sets"][name], is_tie)
    if any(seen_mark(entry["seen"].get(name)) for entry in systems.values()):
        columns["Seen before"] = lambda entry: _seen(entry["seen"][name])
    columns["Published EER"] = lambda entry: _percent_or_blank(entry["sets"][name]["published_eer"])
    if name == "eval":
        columns["Published dev / eval"] = _published

    def cell(column: Callable[[_Entry], str], entry: _Entry) -> str:
        try:
            return column(entry)
        except KeyError:
            return ""

    ranked = list(systems)
    cells = {heading: [cell(column, systems[system]) for system in ranked] for heading, column in columns.items()}
    filled = {heading: column for heading, column in cells.items() if any(column)}
    facts = results["sets"][name]
    notes = {
        "minDCF": f"EERs are in %, with 95 % bootstrap intervals, resampled by {facts['resampled_by']}.",
        "Mean ± SD": "Each figure is the mean over the seeds, and the intervals count them too.",
        "EER without silence": "Without silence means eval with the silence at both ends cut off.",
        "Dev EER": "The costs are those of eval.",
        "min t-DCF": f"The t-DCF is in its {year} form.",
        "Paired test": "By a paired test, corrected for all pairs, n.s. is not significantly different from the best.",
        "Seen before": seen_note(seen_mark(entry["seen"].get(name)) for entry in systems.values()),
        "Published dev / eval": "Published figures are the papers' own, at their size.",
    }
    trials = f"{facts['bonafide']} bona fide and {facts['spoof']} spoofed trials"
    subset = f", subset {facts['subset']}" if facts["subset"] else ""
    size = f"; size {results['size']}" if "dev" in results["sets"] else ""  # finished models are as they are
    return TextTable(
        f"Results on {name} ({trials}{subset}{size})",
        ["System", *filled],
        [list(row) for row in zip(ranked, *filled.values(), strict=True)],
        " ".join(note for heading, note in notes.items() if note and heading in filled),
        name=f"results_{name}",
    )


def main_tables(results: Results) -> list[TextTable]:
    tables = [table for name in results["test_sets"] if (table := main_table(results, name))]
    if "bonafide" not in results["sets"].get("eval", {}) and (table := main_table(results, "dev")):
        tables.insert(0, table)
    return [*tables, *filter(None, [localisation_table(results)])]


def localisation_table(results: Results) -> TextTable | None:
    measured = {
        (system, name): entry
        for name in results["sets"]
        for system, entry in metrics_on_set(results, name).items()
        if "localisation" in entry
    }
    if not measured:
        return None
    rows = [
        [*names, *(_eer(entry, metric) if metric in entry else "-" for metric in FRAME_METRICS)]
        for names, entry in measured.items()
    ]
    facts = {name: entry["localisation"] for (_, name), entry in measured.items()}
    units = " or ".join(sorted({of_set["resampled_by"] for of_set in facts.values()}))
    note = f"In %, with 95 % bootstrap intervals, resampled by {units}."
    unlabelled = {name: round(of_set["unlabelled_seconds"]) for name, of_set in facts.items()}
    if left_out := [f"{seconds:,} s of {name}" for name, seconds in unlabelled.items() if seconds]:
        note += f" Time without a label is left out ({', '.join(left_out)}); a published figure may count it."
    return TextTable("Finding the spoofed time", ["System", "Set", *FRAME_METRICS.values()], rows, note, "localisation")


def baseline_tables(results: Results) -> Iterator[TextTable]:
    def row(system: str, difference: _Entry) -> list[str]:
        low, high = difference["interval"]
        gap = f"{100 * difference['value']:+.2f} [{100 * low:+.1f}, {100 * high:+.1f}]"
        p_values = [f"{p:.3f}" if p >= 0.001 else "< 0.001" for p in (difference["p"], difference["corrected_p"])]
        return [system, gap, *p_values, _significance(difference)]

    headings = ["System", "EER − baseline's", "p", "Corrected p", "Result"]
    note = "In points, with a 95 % interval. The result is that of the p-value after Holm's correction for these rows."
    eval_has_metrics = "bonafide" in results["sets"].get("eval", {})
    for name in results["sets"]:
        if name not in results["test_sets"] and eval_has_metrics:
            continue
        measured = metrics_on_set(results, name).items()
        if rows := [row(system, entry["from_baseline"]) for system, entry in measured if "from_baseline" in entry]:
            yield TextTable(
                f"Differences from {results['baseline']} on {name}", headings, rows, note, f"baseline_{name}"
            )


def overview_table(results: Results) -> TextTable | None:
    return TextTable(**results["overview"]) if results["overview"] else None


def sweep_tables(results: Results) -> list[TextTable]:
    return [TextTable(**sweep["table"]) for sweep in results["sweeps"].values()]


def comparison_tables(results: Results) -> list[TextTable]:
    """Return those that go to LaTeX."""
    overview = overview_table(results) if len(results["sets"]) > 1 else None
    tables = [*sweep_tables(results), *main_tables(results), *baseline_tables(results), overview]
    tables.insert(0 if results["judged_as_detect"] else len(tables), decision_table(results))
    return [*filter(None, tables), *group_tables(results)]


def paper_tables(results: Results) -> list[TextTable]:
    return [TextTable(**table) for table in results["paper"].get("tables", {}).values()]


def flat_table(results: Results) -> TextTable:
    """One row for each system and set, with rates as fractions and every digit, as results.json has them."""
    rows = []
    for system, entry in results["systems"].items():
        for name, measured in entry["sets"].items():
            gap = measured.get("from_baseline", {})
            values = [
                len(entry["seeds"]),
                *map(measured.get, METRICS),
                measured.get("eer_sd"),
                *measured["eer_interval"],
            ]
            values += [gap.get("value"), *gap.get("interval", [None] * 2), gap.get("p"), gap.get("corrected_p")]
            seen = entry["seen"].get(name, {})
            values += [str(seen.get("trained_on_corpus", "")).lower(), seen.get("seen_trials")]
            values += map(measured.get, FRAME_METRICS)
            rows.append([system, name, *("" if value is None else str(value) for value in values)])
    headings = ["system", "set", "seeds", *METRICS, "eer_sd", "eer_low", "eer_high"]
    headings += ["from_baseline", "from_baseline_low", "from_baseline_high", "p", "corrected_p"]
    return TextTable("", [*headings, "trained_on_corpus", "seen_trials", *FRAME_METRICS], rows)


def mistake_tables(results: Results) -> Iterator[TextTable]:
    """Each row begins with its trial."""
    if not (mistakes := results["mistakes"]):
        return
    facts = ("trial", "label", "attack", "speaker")
    common = mistakes["wrong_in_all"]
    headings = [fact.capitalize() for fact in facts]
    rows = [[trial[fact] for fact in facts] for trial in common["trials"]]
    note = f"These are the worst {len(rows)}." if len(rows) < common["count"] else ""
    yield TextTable(
        f"Trials of {mistakes['set']} that every system gets wrong: {common['count']}", headings, rows, note
    )
    for system, trials in mistakes["worst"].items():
        rows = [
            [*(trial[fact] for fact in facts), f"{trial['score']:.2f}", "wrong" if trial["is_wrong"] else "right"]
            for trial in trials
        ]
        yield TextTable(f"The worst trials of {system}", [*headings, "Score", "Decision"], rows)


def _both_errors(errors: dict[str, float]) -> str:
    return f"{100 * errors['rejected']:.0f} / {100 * errors['accepted']:.0f}"


def iso_tables(results: Results) -> Iterator[TextTable]:
    headings = ["System", "BPCER", "APCER", "Worst attack", "Pooled APCER"]
    headings += [f"BPCER at an APCER of: {percent} %" for percent in APCER_PERCENTS]
    note = (
        "In %, by the scores alone, at each system's own threshold or else at that of the EER. "
        "The APCER is the worst attack's."
    )
    for name in results["sets"]:
        rows = []
        for system, entry in metrics_on_set(results, name).items():
            if not (rates := entry.get("iso")):
                continue
            names = "bpcer", "apcer", "apcer_pooled", *(f"bpcer_at_apcer_{percent}" for percent in APCER_PERCENTS)
            cells = [f"{100 * rates[rate]:.1f}" for rate in names]
            rows.append([system, *cells[:2], rates["worst_attack"], *cells[2:]])
        if rows:
            yield TextTable(f"ISO/IEC 30107-3 on {name}", headings, rows, note)


def stress_table(results: Results) -> TextTable | None:
    if not (stress := results["stress"]):
        return None
    rows = [
        [system, *(f"{_both_errors(rates)} ({100 * rates['eer']:.0f})" for rates in changes.values())]
        for system, changes in stress["systems"].items()
    ]
    described = "; ".join(f"{name}: {words}" for name, words in list(stress["changes"].items())[1:])
    title = f"Stress test ({stress['bonafide']} bona fide and {stress['spoof']} spoofed trials of eval)"
    note = f"Bona fide rejected / spoofs accepted at the threshold, and the EER in brackets, all in %. {described}."
    return TextTable(title, ["System", *stress["changes"]], rows, note)


def further_tables(results: Results) -> list[TextTable]:
    tables = *threshold_tables(results), *iso_tables(results), stress_table(results), shortcut_table(results)
    return list(filter(None, tables))


def shortcut_table(results: Results) -> TextTable | None:
    if not (shortcuts := results["shortcuts"]):
        return None
    names = list(next(iter(shortcuts.values()))["sets"])
    rows = [
        [
            CUES[cue].title,
            *(_eer(entry["sets"][name]) for name in names),
            entry["higher_means"],
            "strong" if any(on_set["is_strong"] for on_set in entry["sets"].values()) else "weak or none",
        ]
        for cue, entry in shortcuts.items()
    ]
    headings = ["Cue", *(f"{name.capitalize()} EER" for name in names), "On dev, more means", "Shortcut"]
    return TextTable("Shortcut audit", headings, rows, "The EER, in %, that each cue reaches alone. Chance is 50.")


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
