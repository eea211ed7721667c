"""RESULTS.md and report.html."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from spoofkit.report.findings import Results
from spoofkit.report.markup import as_markdown, as_markdown_text
from spoofkit.report.result_tables import breakdown_tables, leading_tables, mistake_tables, paper_tables, run_facts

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
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("page.html").render(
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
