"""RESULTS.md and report.html."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spoofkit.base.templating import template
from spoofkit.report.error_tables import breakdown_tables, decision_table, group_tables
from spoofkit.report.findings import Results
from spoofkit.report.render.markup import as_markdown, as_markdown_text
from spoofkit.report.result_tables import (
    baseline_tables,
    comparison_tables,
    further_tables,
    main_tables,
    mistake_tables,
    overview_table,
    paper_tables,
    run_facts,
    sweep_tables,
)

_WIDEST_MARKDOWN_TABLE = 30


class Picture(NamedTuple):
    png: bytes
    title: str
    caption: str
    is_leading: bool = False  # it opens the page, and is not folded away


def render_markdown(results: Results) -> str:
    breakdowns = [table for table in breakdown_tables(results) if len(table.headings) <= _WIDEST_MARKDOWN_TABLE]
    tables = [*paper_tables(results), *comparison_tables(results), *further_tables(results), *breakdowns]
    parts = ["# Results", "\n".join(f"- {as_markdown_text(finding)}" for finding in results["findings"])]
    parts += [*map(as_markdown, tables), "## This run"]
    parts.append("\n".join(f"- {name}: {as_markdown_text(text)}" for name, text in run_facts(results).items()))
    return "\n\n".join(parts) + "\n"


def render_html(
    results: Results, paper_pictures: Sequence[Picture], pictures: Sequence[Picture], clips: Mapping[str, bytes]
) -> str:
    decisions = list(filter(None, [decision_table(results)]))
    asked_groups = list(group_tables(results, with_attacks=False))
    return template("report/render/page.html").render(
        findings=results["findings"],
        paper_tables=paper_tables(results),
        paper_pictures=paper_pictures,
        leading_tables=decisions if results["judged_as_detect"] else [],
        # With one test set, the overview would repeat the main table.
        tables=[
            *sweep_tables(results),
            *filter(None, [overview_table(results)] if len(results["test_sets"]) > 1 else []),
            *main_tables(results),
            *baseline_tables(results),
            *asked_groups,
        ],
        further_tables=[*([] if results["judged_as_detect"] else decisions), *further_tables(results)],
        group_tables=[table for table in group_tables(results) if table not in asked_groups],
        breakdowns=list(breakdown_tables(results)),
        mistakes=list(mistake_tables(results)),
        clips=clips,
        clip_numbers={trial: number for number, trial in enumerate(clips)},
        pictures=pictures,
        facts=run_facts(results),
    )
