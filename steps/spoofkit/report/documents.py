"""RESULTS.md and report.html."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spoofkit.report.findings import Results
from spoofkit.report.markup import as_markdown, as_markdown_text
from spoofkit.report.result_tables import breakdown_tables, leading_tables, mistake_tables, paper_tables, run_facts
from spoofkit.report.templating import template

_WIDEST_MARKDOWN_TABLE = 30


class Picture(NamedTuple):
    png: bytes
    title: str
    caption: str


def render_markdown(results: Results) -> str:
    breakdowns = [table for table in breakdown_tables(results) if len(table.headings) <= _WIDEST_MARKDOWN_TABLE]
    tables = [*paper_tables(results), *leading_tables(results), *breakdowns]
    parts = ["# Results", "\n".join(f"- {as_markdown_text(finding)}" for finding in results["findings"])]
    parts += [*map(as_markdown, tables), "## This run"]
    parts.append("\n".join(f"- {name}: {as_markdown_text(text)}" for name, text in run_facts(results).items()))
    return "\n\n".join(parts) + "\n"


def render_html(
    results: Results, paper_pictures: Sequence[Picture], pictures: Sequence[Picture], clips: Mapping[str, bytes]
) -> str:
    return template("page.html").render(
        findings=results["findings"],
        paper_tables=paper_tables(results),
        paper_pictures=paper_pictures,
        tables=leading_tables(results),
        breakdowns=list(breakdown_tables(results)),
        mistakes=list(mistake_tables(results)),
        clips=clips,
        clip_numbers={trial: number for number, trial in enumerate(clips)},
        pictures=pictures,
        facts=run_facts(results),
    )
