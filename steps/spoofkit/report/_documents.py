"""RESULTS.md and report.html."""

import base64
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from spoofkit.report import _cells
from spoofkit.report._findings import Results

_WIDEST_MARKDOWN_TABLE = 30
# An underscore inside a word is plain text in Markdown, and system names are full of them.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|$~!#]|(?<![^\W_])_|_(?![^\W_])")


class Picture(NamedTuple):
    path: Path
    title: str
    caption: str


def _escaped(text: str) -> str:
    if re.fullmatch(r"[\d.]+ \[[\d., ]+\]", text):
        return text
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN_SYNTAX.sub(lambda found: "\\" + found[0], " ".join(text.split()))


def markdown_table(table: _cells.Table) -> str:
    lines = ["| " + " | ".join(map(_escaped, row)) + " |" for row in (table.headings, *table.rows)]
    lines.insert(1, "|---|" + "--:|" * (len(table.headings) - 1))
    return "\n\n".join(filter(None, [f"## {_escaped(table.title)}", "\n".join(lines), _escaped(table.note)]))


def markdown(results: Results) -> str:
    breakdowns = [table for table in _cells.breakdown_tables(results) if len(table.headings) <= _WIDEST_MARKDOWN_TABLE]
    tables = [*_cells.leading_tables(results), *breakdowns]
    parts = ["# Results", "\n".join(f"- {_escaped(finding)}" for finding in results["findings"])]
    parts += [*map(markdown_table, tables), "## This run"]
    parts.append("\n".join(f"- {name}: {_escaped(text)}" for name, text in _cells.run_facts(results).items()))
    return "\n\n".join(parts) + "\n"


def html(results: Results, pictures: Sequence[Picture]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        findings=results["findings"],
        tables=_cells.leading_tables(results),
        breakdowns=list(_cells.breakdown_tables(results)),
        pictures=[(picture, base64.b64encode(picture.path.read_bytes()).decode()) for picture in pictures],
        facts=_cells.run_facts(results),
    )
