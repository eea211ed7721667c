"""Measuring the systems, and writing every file of the report."""

import statistics
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from spoofkit.base.atomic_dir import update_files, written_files
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.base.files import as_json
from spoofkit.base.sweeps import Sweep, parse_sweep
from spoofkit.base.text_table import TextTable
from spoofkit.corpora.overlap import find_overlap
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Writer
from spoofkit.report.audit import shortcut_results
from spoofkit.report.error_analysis import encode_clips, find_worst_trials
from spoofkit.report.error_tables import flat_group_table
from spoofkit.report.errors import measure_decisions, measure_groups
from spoofkit.report.figures import FigureSpec, report_figures
from spoofkit.report.findings import MinorFinding, Results, findings, metrics_on_set, warning_of
from spoofkit.report.inputs import DEV_SETS, ScoredModel, Systems, TestSet, open_sets, shown_set
from spoofkit.report.options import ReportOptions
from spoofkit.report.paper.ablations import OVERVIEW, AblationRow, Figures, ablation_table
from spoofkit.report.paper.figures import paper_figure
from spoofkit.report.paper.published import official_corpus, published_for
from spoofkit.report.paper.spec import OVERALL, Paper, all_papers, read_paper
from spoofkit.report.paper.sweeps import choice_on_dev, plot_sweep, sweep_finding, sweep_table
from spoofkit.report.paper.tables import numbered, paper_table
from spoofkit.report.provenance import provenance
from spoofkit.report.render.documents import Picture, render_html, render_markdown
from spoofkit.report.render.embedding_plot import MOST_TRIALS, plot_embeddings
from spoofkit.report.render.markup import as_csv, as_latex, as_markdown
from spoofkit.report.render.plot_style import add_warning, render
from spoofkit.report.result_tables import comparison_tables, flat_table
from spoofkit.report.results import measure_systems
from spoofkit.report.seen import seen_marks
from spoofkit.report.selection import Entry
from spoofkit.report.stress import STRESS_SET, stress_results

_FORMAT_VERSION = 1


def _present(data_root: Path, name: str) -> dict[str, TestSet]:
    return {name: TestSet(data_root / name)} if (data_root / name / "utt2spk").is_file() else {}


def _sweeps(options: ReportOptions) -> list[Sweep]:
    sweeps = list(map(parse_sweep, options.sweep))
    if None in sweeps:
        raise SpoofkitError("--sweep takes a word of --systems with braces, such as mine=tdnn_relu,dropout={0,0.1}.")
    return list(filter(None, sweeps))


def _describe_sweep(figures: Figures, sweep: Sweep) -> dict[str, Any]:
    choice = choice_on_dev(figures, sweep)
    return {
        "options": sweep.options,
        "systems": {point.system: point.values for point in sweep.points},
        "choice_on_dev": choice and choice.system,
        "table": sweep_table(figures, sweep)._asdict(),
    }


def _overview(figures: Figures) -> dict[str, Any] | None:
    names = [name for name in figures.sets if metrics_on_set(figures.results, name)]
    columns = [f"{name} eer" for name in names]
    if len(set(names) - set(DEV_SETS)) > 1:
        columns += ["mean eer", "pooled eer"]
    rows = [AblationRow([system], system) for system in figures.results["systems"]]
    table = ablation_table(figures, OVERVIEW, "Systems by test sets", ["System"], rows, columns)
    return table._asdict() if names else None


def _requested_figures(options: ReportOptions, figures: Figures) -> Iterator[FigureSpec]:
    for sweep in _sweeps(options):
        title = f"The EER of {sweep.name} against {sweep.options[-1]}"
        caption = "The mean over the seeds, with one standard deviation each way."
        yield FigureSpec(f"sweep_{sweep.name}", title, caption, plot_sweep(figures, sweep))
    test_set = shown_set(figures.sets)
    for system in options.embeddings:
        try:
            if system not in figures.systems or not test_set:
                raise SpoofkitError("it is no system of this report, or no set has labels of both classes.")
            figure = plot_embeddings(figures.systems[system][0].folder, test_set, options.trust_code)
        except SpoofkitError as error:
            log.warning(f"the embeddings of {system} are not drawn: {error}")
        else:
            caption = f"Up to {MOST_TRIALS:,} trials, by t-SNE. Neighbours are alike; longer distances mean little."
            yield FigureSpec(f"embeddings_{system}", f"Embeddings of {system} on {test_set.name}", caption, figure)


def _overlap(systems: Systems, data_root: Path, sets: dict[str, TestSet]) -> dict[str, int]:
    """Count the utterances of each set that a system of this work folder was trained on."""
    folders = [ModelDir(model.folder) for models in systems.values() for model in models]
    trained = [folder for folder in folders if folder.writer in (Writer.TRAIN, Writer.FUSE)]
    names = {name for folder in trained if _was_trained(folder) for name in folder.metadata.train_sets or ["train"]}
    held_out = [data_root / name for name in sets if name not in names]
    overlap = find_overlap([data_root / name for name in sorted(names)], held_out)
    return {name: len(utterances) for name, utterances in overlap.items()}


def _was_trained(model: ModelDir) -> bool:
    return bool(model.metadata.train_utterances) or any(map(_was_trained, model.members))


def _groups(systems: Systems, sets: dict[str, TestSet], measured: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the figures by set, column and system. Each system's entry also gets its own EERs, as `eer_by`."""
    ranked = {system: systems[system] for system in measured}
    groups = {name: measure_groups(ranked, sets[name]) for name in sets if name not in DEV_SETS and sets[name].trials}
    for name, by_column in groups.items():
        for system, entry in measured.items():
            if name in entry["sets"]:
                entry["sets"][name]["eer_by"] = {
                    column: {value: figures["eer"] for value, figures in by_system[system].items() if "eer" in figures}
                    for column, by_system in by_column.items()
                }
    return groups


def measure(
    options: ReportOptions,
    data_root: Path,
    exp: Path,
    systems: Systems,
    sets: dict[str, TestSet],
    outdated: Sequence[str] = (),
    judged_as_detect: bool = False,
) -> Results:
    """Return what results.json holds. Every report is made from this."""
    measured = measure_systems(systems, sets, options.audit, options.baseline)
    test_sets = [test_set for name, test_set in sets.items() if name not in DEV_SETS]
    official = official_corpus(sets | _present(data_root, "train"))
    papers = [paper for paper in all_papers() if paper.corpus == official] if official else []
    for system, models in systems.items():
        if published := published_for(models[0], papers, systems):
            measured[system]["published"] = published
        measured[system] |= measure_decisions(models, sets) | {"seen": seen_marks(models, test_sets)}
        for name, marks in measured[system]["seen"].items():
            measured[system]["sets"].get(name, {}).update(marks)
    stress_set = _present(data_root, STRESS_SET).get(STRESS_SET)
    results: Results = {
        "format_version": _FORMAT_VERSION,
        **provenance(options.command),
        "size": " and ".join(sorted({entry["size"] for entry in measured.values() if entry["size"]})) or "unknown",
        "seeds": sorted({seed for entry in measured.values() for seed in entry["seeds"] if seed is not None}),
        "official_protocol": bool(official),
        "baseline": options.baseline,
        "judged_as_detect": judged_as_detect,
        "outdated": list(outdated),
        "overlap": _overlap(systems, data_root, sets),
        "test_sets": [test_set.name for test_set in test_sets],
        "by": list(dict.fromkeys(table for test_set in sets.values() for table in test_set.by)),
        "sets": {name: test_set.describe() for name, test_set in sets.items()},
        "systems": measured,
        "groups": _groups(systems, sets, measured),
        "shortcuts": shortcut_results(sets, exp / "audit") if options.audit else {},
        "stress": stress_results(systems, stress_set) if options.stress else {},
        "mistakes": find_worst_trials(systems, sets),
        "paper": {},
    }
    figures = Figures(results, systems, sets)
    for system, entry in measured.items():
        for kind in OVERALL:
            by_seed = figures.overall(system, kind, "eer")
            entry[f"{kind}_eer"] = statistics.fmean(by_seed) if by_seed else None
    sweeps = _sweeps(options)
    sentences = [*(sweep_finding(figures, sweep) for sweep in sweeps), *findings(results)]
    return results | {
        "overview": _overview(figures),
        "sweeps": {sweep.name: _describe_sweep(figures, sweep) for sweep in sweeps},
        "findings": sentences,
        "summary": [line for line in sentences if not isinstance(line, MinorFinding)],
    }


def _write_paper(
    paper: Paper, folder: Path, results: Results, systems: Systems, sets: dict[str, TestSet]
) -> list[Picture]:
    """Adds its tables to the results. Files of ours that this run cannot make again are removed."""
    tables = {table.name: paper_table(paper, table, results, systems, sets) for table in paper.tables}
    results["paper"] = {
        "name": folder.name,
        "title": paper.title,
        "tables": {name: table._asdict() for name, table in tables.items()},
    }
    files: dict[str, bytes | None] = dict.fromkeys(written_files(folder))
    for name, plain in tables.items():
        table = plain._replace(warning=warning_of(results))
        texts = {"md": as_markdown(table) + "\n", "tex": as_latex([table]), "csv": as_csv(table)}
        files |= {f"{name}.{kind}": text.encode() for kind, text in texts.items()}
    pictures = []
    for wanted in paper.figures:
        try:
            figure, caption = paper_figure(wanted, systems, sets)
            add_warning(figure, warning_of(results))
            files |= {f"{wanted.name}.{kind}": render(figure, kind) for kind in ("png", "pdf")}
        except SpoofkitError as error:
            caption = f"{wanted.name} is not drawn: {error}"
            log.warning(caption)
        pictures.append(Picture(files.get(f"{wanted.name}.png") or b"", numbered(wanted.name, wanted.title), caption))
    update_files(folder, files)
    return pictures


def _write_tables(exp: Path, tables: list[TextTable]) -> None:
    """Write each table into files of its own."""
    files: dict[str, bytes | None] = dict.fromkeys(written_files(exp / "tables"))
    for table in tables:
        files |= {f"{table.name}.tex": as_latex([table]).encode(), f"{table.name}.csv": as_csv(table).encode()}
    update_files(exp / "tables", files)


def _write_figures(exp: Path, specs: Iterable[FigureSpec], pdf: bool, warning: str) -> list[Picture]:
    pictures = []
    files: dict[str, bytes | None] = dict.fromkeys(written_files(exp / "figures"))
    for spec in specs:
        name = spec.name.replace("/", "_")
        files[f"{name}.png"] = png = render(add_warning(spec.figure, warning), "png")
        if pdf:
            files[f"{name}.pdf"] = render(spec.figure, "pdf")
        is_leading = name.partition("_")[0] in ("det", "eer", "sweep", "frames")
        pictures.append(Picture(png, spec.title, spec.caption, is_leading))
    update_files(exp / "figures", files)
    return pictures


def check_baseline(baseline: str, systems: Collection[str]) -> None:
    if baseline and baseline not in systems:
        hint = suggestion(baseline, systems) or f" Pick one of {', '.join(systems)}."
        raise SpoofkitError(f"--baseline {baseline} is no system of this report.{hint}")


def report_on_folders(
    options: ReportOptions, data_root: Path, exp: Path, entries: dict[str, list[Entry]], set_names: list[str]
) -> None:
    check_baseline(options.baseline, entries)
    sets = open_sets(data_root, set_names, options.by)
    systems = {
        system: [ScoredModel(seed.folder, seed.stale_sets) for seed in seeds] for system, seeds in entries.items()
    }
    outdated = [system for system, seeds in entries.items() if any(seed.is_outdated for seed in seeds)]
    write_report(options, data_root, exp, measure(options, data_root, exp, systems, sets, outdated), systems, sets)


def write_report(
    options: ReportOptions, data_root: Path, exp: Path, results: Results, systems: Systems, sets: dict[str, TestSet]
) -> None:
    paper_pictures = []
    if options.paper:
        paper = read_paper(options.paper)
        with_train = sets | _present(data_root, "train")
        paper_pictures = _write_paper(paper, options.paper_folder(exp), results, systems, with_train)
    specs = chain(report_figures(results, systems, sets), _requested_figures(options, Figures(results, systems, sets)))
    pictures = _write_figures(exp, specs, options.pdf, warning_of(results))
    worst_trials = results["mistakes"]
    clips = encode_clips(worst_trials, sets[worst_trials["set"]]) if options.listen and worst_trials else {}

    tables = [table._replace(warning=warning_of(results)) for table in comparison_tables(results)]
    _write_tables(exp, tables)
    texts = {
        "results.json": as_json(results),
        "results.csv": as_csv(flat_table(results)._replace(warning=warning_of(results))),
        "groups.csv": as_csv(flat_group_table(results)._replace(warning=warning_of(results))),
        "results.tex": as_latex(tables),
        "RESULTS.md": render_markdown(results),
        "report.html": render_html(results, paper_pictures, pictures, clips),
    }
    update_files(exp, {name: text.encode() for name, text in texts.items()})
