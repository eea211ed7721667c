"""Making the report of an experiment folder."""

import textwrap
from dataclasses import replace
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import read_json
from spoofkit.base.text_table import TextTable
from spoofkit.corpora.pooling import POOLED_DEV
from spoofkit.jobs.digests import fingerprint
from spoofkit.jobs.stamps import Inputs, Stamp
from spoofkit.models.model_dir import ModelDir
from spoofkit.report.earlier_runs import with_earlier_runs
from spoofkit.report.error_tables import decision_table, group_tables, threshold_tables
from spoofkit.report.findings import Results
from spoofkit.report.options import ReportOptions as ReportOptions
from spoofkit.report.paper.spec import Paper, read_paper
from spoofkit.report.result_tables import baseline_tables, main_tables, overview_table, paper_tables, sweep_tables
from spoofkit.report.selection import Entry, group_seeds, named_entries

_OUTPUTS = ("results.json", "RESULTS.md", "report.html", "results.csv", "results.tex")


def make_report(options: ReportOptions, data_root: Path, exp: Path) -> str:
    """Write the report, and return the summary to print."""
    entries = named_entries(options.system, exp, with_seeds=not options.add_earlier)
    paper = read_paper(options.paper) if options.paper else None
    usual_sets = () if options.dev_set == "none" else ("dev", "eval")
    required_sets = [name for name in usual_sets if (data_root / name).is_dir()] + list(options.test_set)
    paper_sets = [name for name in paper.extra_sets if (data_root / name).is_dir()] if paper else []
    pooled_dev = [POOLED_DEV] if options.dev_set == POOLED_DEV else []
    set_names = sorted(
        dict.fromkeys([*required_sets, *pooled_dev, *paper_sets]), key=lambda name: name not in ("dev", POOLED_DEV)
    )
    if not entries or not set_names:
        raise SpoofkitError(
            f"there are no scores in {exp}, or no dev and eval in {data_root}. Run stages 0 to 6 first."
        )
    for entry in entries:
        _check_scores(ModelDir(entry.folder), list(dict.fromkeys(required_sets)))
    if options.add_earlier:
        entries = with_earlier_runs(entries, data_root, exp, "eval" if usual_sets else set_names[0])

    stamp = _report_stamp(options, paper, entries, [data_root / name for name in ("train", *set_names)], exp)
    if not (options.if_stale and stamp.is_done()):
        from spoofkit.report.writing import report_on_folders  # here, so that a report that is up to date costs no time

        stamp.begin()
        report_on_folders(options, data_root, exp, group_seeds(entries), set_names)
        stamp.finish()
    return summarise(read_json(exp / "results.json"), str(exp))


def _report_stamp(
    options: ReportOptions, paper: Paper | None, entries: list[Entry], data_dirs: list[Path], exp: Path
) -> Stamp:
    tables = [path for data in data_dirs for path in data.glob("[!.]*") if path.suffix != ".scp"]
    model_files = []
    for entry in entries:
        model_files += [*entry.folder.glob("*.json"), *entry.folder.glob("scores/**/*.txt")]
        model_files += entry.folder.glob("scores/*.frames.ark")
    report_code = [path for pattern in ("*.py", "*.html") for path in Path(__file__).parent.rglob(pattern)]
    files = [*sorted(tables), *sorted(model_files), *sorted(exp.glob("audit/*.cues")), *sorted(report_code)]
    staleness = [(entry.stale_sets, entry.is_outdated) for entry in entries]
    settings = fingerprint(repr(replace(options, command="", paper="")), repr(paper), staleness)
    outputs = [exp / name for name in _OUTPUTS]
    if paper:
        outputs.append(options.paper_folder(exp) / "[!.]*.*")
    return Stamp(exp / ".report.done", Inputs(settings, files), outputs)


def _check_scores(model: ModelDir, set_names: list[str]) -> None:
    """Refuse a model that has not scored every set. Of scores that came without a model, any set will do."""
    is_raw = model.exists() and model.decides_uncalibrated
    absent = [str(path) for name in set_names if not (path := model.score_file(name, is_raw)).is_file()]
    if not absent:
        return
    if len(absent) == len(set_names) or (model.exists() and model.metadata.can_score_audio):
        raise SpoofkitError(f"there is no {summarise_list(absent)}. Run stages 5 and 6, with the same --systems.")


def summarise(results: Results, exp: str) -> str:
    """Return what the terminal gets. `exp` is the folder of the report, if one was written."""

    def with_note(table: TextTable) -> str:
        return f"{table.as_text()}\n{textwrap.fill(table.note, 120)}"

    parts = [table.as_text() for table in (*main_tables(results), *baseline_tables(results), *sweep_tables(results))]
    if len(results["test_sets"]) > 1 and (overview := overview_table(results)):
        parts.append(with_note(overview))
    if results["judged_as_detect"] and (decisions := decision_table(results)):
        parts = [with_note(decisions), *parts, *map(with_note, threshold_tables(results))]
    parts += map(with_note, (*group_tables(results, with_attacks=False), *paper_tables(results)))
    lines = [f"- {line}" for line in results["summary"]]
    for name in results["sweeps"]:
        lines.append(f"The table of {name} for LaTeX is {exp}/tables/sweep_{name}.tex")
    if results["paper"]:
        lines.append(f"The paper's tables and figures are in {exp}/paper/{results['paper']['name']}")
    if exp:
        lines.append(f"The full report is {exp}/report.html")
    return "\n\n".join([*parts, "\n".join(lines)])
