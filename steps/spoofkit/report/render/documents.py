"""RESULTS.md and report.html."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spoofkit.base.templating import template
from spoofkit.report.findings import Results
from spoofkit.report.render.markup import as_markdown, as_markdown_text
from spoofkit.report.result_tables import (
    baseline_tables,
    breakdown_tables,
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
    return template("report/render/page.html").render(
        findings=results["findings"],
        paper_tables=paper_tables(results),
        paper_pictures=paper_pictures,
        tables=[*sweep_tables(results), *main_tables(results), *baseline_tables(results)],
        # With only dev and eval, the overview would repeat the main table.
        further_tables=[
            *filter(None, [overview_table(results)] if len(results["sets"]) > 2 else []),
            *further_tables(results),
        ],
        breakdowns=list(breakdown_tables(results)),
        mistakes=list(mistake_tables(results)),
        clips=clips,
        clip_numbers={trial: number for number, trial in enumerate(clips)},
        pictures=pictures,
        facts=run_facts(results),
    )
