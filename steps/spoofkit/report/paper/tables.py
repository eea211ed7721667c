"""A paper's tables, in its rows and order, with our figures beside the published ones."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from spoofkit.base.errors import summarise_list
from spoofkit.base.text_table import TextTable
from spoofkit.report.findings import Results
from spoofkit.report.inputs import ScoredModel, Systems, TestSet
from spoofkit.report.paper.ablations import AblationRow, Figures, ablation_table, column_title
from spoofkit.report.paper.published import changed_options, is_of_corpus, members_of
from spoofkit.report.paper.spec import PARAMETERS, Paper, PaperRow, PaperTable

INCOMPARABLE = "cannot be compared"


def numbered(name: str, title: str) -> str:
    """table2 becomes `Table 2: TITLE`; a name without a number adds nothing."""
    word = name.rstrip("0123456789")
    return f"{word.capitalize()} {name[len(word) :]}: {title}" if word and word != name else title


def _cells(figures: Figures, system: str, column: str, table: PaperTable, published: Decimal | None) -> list[str]:
    ours = figures.cell(system, column, table.columns, with_spread=False)
    gap = "-"
    if published is not None and ours != "-" and column != PARAMETERS:
        gap = f"{Decimal(ours) - published:+.{len(ours.partition('.')[2])}f}"
    return [ours, "-" if published is None else str(published), gap]


def _changes(paper: Paper, system: str, model: ScoredModel, systems: Systems) -> Iterator[str]:
    yield from changed_options(model, paper.systems.get(system, system))
    for name, member in members_of(model, systems).items():
        yield from _changes(paper, name, member, systems) if member else ()


def _remark(paper: Paper, row: PaperRow, systems: Systems, reasons: list[str]) -> str:
    if not row.system:
        return "quoted" if row.published else ""
    if row.system not in systems:
        return "not run"
    model = systems[row.system][0]
    remarks = [f"published by {row.source}"] if row.source else []
    if changed := list(dict.fromkeys(_changes(paper, row.system, model, systems))):
        remarks.append(f"{INCOMPARABLE}: other {summarise_list(changed, 2)}")
    elif reasons:
        remarks.append(INCOMPARABLE)
    if not model.config:
        remarks.append("external scores")
    return "; ".join(remarks)


def _reasons(paper: Paper, table: PaperTable, models: list[ScoredModel], sets: Mapping[str, TestSet]) -> list[str]:
    """Why no figure of the table can be compared."""
    corpora = dict.fromkeys(("train", "dev", "eval"), paper.corpus)
    for name, extra_set in paper.extra_sets.items():
        if name in table.sets and name in sets:
            corpora[name] = extra_set.corpus
    wrong = {
        corpus or "the paper's corpus" for name, corpus in corpora.items() if not is_of_corpus(sets.get(name), corpus)
    }
    reasons = [f"the data is not the whole of {corpus}" for corpus in sorted(wrong)]
    if any(model.settings.get("size") == "small" for model in models):
        reasons.append("the systems are of the small size")
    return reasons


def paper_table(
    paper: Paper, table: PaperTable, results: Results, systems: Systems, sets: Mapping[str, TestSet]
) -> TextTable:
    figures = Figures(results, systems, sets)
    if not table.has_published_figures:
        own_rows = [AblationRow([row.label], row.system, row.latex) for row in table.rows]
        plain = ablation_table(
            figures, table.name, table.title, ["System"], own_rows, table.columns, "", table.chosen_by
        )
        return plain._replace(note=f"{plain.note} {table.note}".strip())
    own = [systems[row.system] for row in table.rows if row.system in systems]
    reasons = _reasons(paper, table, [models[0] for models in own], sets)
    headings = ["System"]
    for column in table.columns:
        headings += [f"{column_title(column)}: {part}" for part in ("ours", "published", "difference")]
    rows = []
    for row in table.rows:
        pairs = zip(table.columns, row.published or [None] * len(table.columns), strict=True)
        cells = [cell for column, published in pairs for cell in _cells(figures, row.system, column, table, published)]
        shown = cells if row.system or row.published else [""] * len(cells)
        rows.append([row.label, *shown, _remark(paper, row, systems, reasons)])

    notes = []
    if reasons:
        notes.append(f"Our figures {INCOMPARABLE} with the published ones: {', and '.join(reasons)}.")
    for name in table.sets:
        if name not in sets:
            notes.append(f"The set {name} is absent. {paper.extra_sets[name].how if name in paper.extra_sets else ''}")
    tdcf_sets = [column.split()[0] for column in table.columns if "tdcf" in column]
    if any(name in sets and not sets[name].data.has("asv_scores") for name in tdcf_sets):
        notes.append("The t-DCF needs the organisers' ASV scores, which this data lacks.")
    counts = sorted({len(models) for models in own})
    if counts and (paper.seeds > 1 or counts != [1]):
        notes.append(f"Seeds in each of our means: {' or '.join(map(str, counts))}; in the paper's: {paper.seeds}.")
    notes.append("Rates are in %. A difference is ours minus the published figure.")
    if any(row[-1] == "quoted" for row in rows):
        notes.append("Quoted rows are other people's systems, as the paper gives them, and were not run here.")
    title = numbered(table.name, table.title)
    if paper.source:
        title = f"{paper.source[0].upper()}{paper.source[1:]}, {title}"
    note = " ".join(filter(None, map(str.strip, [*notes, table.note])))
    return TextTable(
        title, [*headings, "Remark"], rows, note, table.name, latex_labels=[row.latex for row in table.rows]
    )
