"""Making the report of an experiment folder."""

import textwrap
from dataclasses import replace
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import read_json
from spoofkit.jobs._digests import fingerprint
from spoofkit.jobs._stamps import Inputs, Stamp
from spoofkit.report._cells import baseline_tables, main_tables, overview_table, paper_tables
from spoofkit.report._findings import Results
from spoofkit.report._paper import read_paper
from spoofkit.report._report_options import ReportOptions as ReportOptions
from spoofkit.report._selection import Entry, earlier_entries, grouped, named_entries
from spoofkit.systems import _store

_OUTPUTS = ("results.json", "RESULTS.md", "report.html", "results.csv", "results.tex")


def make_report(options: ReportOptions, data_root: Path, exp: Path) -> str:
    """Returns what to print."""
    entries = named_entries(options.system, exp, with_seeds=not options.add_earlier)
    paper = read_paper(options.paper) if options.paper else None
    further = [name for name in paper.further_sets if (data_root / name).is_dir()] if paper else []
    names = [name for name in ("dev", "eval") if (data_root / name).is_dir()]
    if not entries or not (names := list(dict.fromkeys([*names, *options.test_set, *further]))):
        raise SpoofkitError(
            f"there are no scores in {exp}, or no dev and eval in {data_root}. Run stages 0 to 6 first."
        )
    _check_scores(entries, [name for name in names if name in options.test_set or name not in further])
    if options.add_earlier:
        entries += earlier_entries(entries, data_root, exp)

    tables = [path for name in ("train", *names) for path in (data_root / name).glob("[!.]*") if path.suffix != ".scp"]
    models = [path for each in entries for path in (*each.folder.glob("*.json"), *each.folder.glob("scores/*.txt"))]
    files = [
        *sorted(tables),
        *sorted(models),
        *sorted(exp.glob("audit/*.cues")),
        *sorted(Path(__file__).parent.glob("*.*")),
    ]
    settings = fingerprint(
        repr(replace(options, command="", paper="")), repr(paper), [each.stale_sets for each in entries]
    )
    outputs = [*(exp / name for name in _OUTPUTS), *([options.paper_folder(exp) / "[!.]*.*"] if paper else [])]
    stamp = Stamp(exp / ".report.done", Inputs(settings, files), outputs)
    if not (options.if_stale and stamp.is_done()):
        from spoofkit.report._writing import write_report  # here, so that a report that is up to date costs no time

        stamp.begin()
        write_report(options, data_root, exp, grouped(entries), names)
        stamp.finish()
    return _summary(read_json(exp / "results.json"), exp)


def _check_scores(entries: list[Entry], names: list[str]) -> None:
    """A model must have scored every set. Of scores that came without one, any set will do."""
    for folder in (entry.folder for entry in entries):
        absent = [str(path) for name in names if not (path := folder / f"scores/{name}.txt").is_file()]
        can_score = absent and _store.model_files(folder) and _store.read_description(folder)[1].get("has_models", True)
        if can_score or len(absent) == len(names):
            raise SpoofkitError(f"there is no {some(absent)}. Run stages 5 and 6, with the same --systems.")


def _summary(results: Results, exp: Path) -> str:
    parts = [table.as_text() for table in (*main_tables(results), *baseline_tables(results))]
    if len(results["sets"]) > 2 and (overview := overview_table(results)):
        parts.append(overview.as_text())
    for table in paper_tables(results):
        parts.append(f"{table.as_text()}\n{textwrap.fill(table.note, 120)}")
    lines = [f"- {line}" for line in results["summary"]]
    if results["paper"]:
        lines.append(f"The paper's tables and figures are in {exp}/paper/{results['paper']['name']}")
    return "\n\n".join([*parts, "\n".join([*lines, f"The full report is {exp}/report.html"])])
