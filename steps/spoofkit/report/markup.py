"""A table as Markdown, LaTeX and CSV. In each, a user's text stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable

from spoofkit.base.text_table import TextTable

# An underscore inside a word is plain text in Markdown, and system names are full of them.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|$~!#]|(?<![^\W_])_|_(?![^\W_])")
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # after a line's end they would be its arguments
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "±": r"$\pm$",
    "…": r"\dots{}",
    "†": r"$\dagger$",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}
_LATEX_OPENING = r"""% Compile this file alone, or \input it into a document that loads booktabs.
\ifdefined\toprule\else
  \documentclass{article}
  \usepackage[paperwidth=40cm, paperheight=30cm, margin=1cm]{geometry}
  \usepackage{booktabs}
  \renewcommand\caption[1]{#1\par\medskip}
  \def\spoofkitend{\end{document}}
  \begin{document}
\fi
"""


def as_markdown_text(text: str) -> str:
    if re.fullmatch(r"[-+\d.]+ \[[-+\d., ]+\]", text):
        return text
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN_SYNTAX.sub(lambda match: "\\" + match[0], " ".join(text.split()))


def as_markdown(table: TextTable) -> str:
    lines = ["| " + " | ".join(map(as_markdown_text, row)) + " |" for row in (table.headings, *table.rows)]
    lines.insert(1, "|---|" + "--:|" * (len(table.headings) - 1))
    parts = [f"## {as_markdown_text(table.title)}", "\n".join(lines), as_markdown_text(table.note)]
    return "\n\n".join(filter(None, parts))


def _latex_character(char: str) -> str:
    """One that pdflatex's own fonts lack is given by its number, so that the file always compiles."""
    if char in _LATEX or (char.isascii() and char.isprintable()):
        return _LATEX.get(char, char)
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(char):04X}]}}"


def _latex_text(text: str) -> str:
    text = re.sub(r"(?<![^\s\[])-(?=\d)", "−", " ".join(text.split()))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text)))


def _latex_table(table: TextTable) -> str:
    def line(cells: Iterable[str]) -> str:
        return "    " + " & ".join(cells) + r" \\"

    heading = [line(map(_latex_text, table.headings))]
    rows = [line(map(_latex_text, row)) for row in table.rows]
    if groups := table.heading_groups():
        spans = (f"\\multicolumn{{{count}}}{{c}}{{{_latex_text(name)}}}" for name, count in groups)
        heading = [line(spans), line(map(_latex_text, table.short_headings()))]
    lines = [
        r"\begin{table}[htbp]",
        r"  \centering\small",
        f"  \\caption{{{_latex_text(f'{table.title}. {table.note}')}}}",
    ]
    lines += [f"  \\begin{{tabular}}{{l{'r' * (len(table.headings) - 1)}}}", r"    \toprule", *heading, r"    \midrule"]
    return "\n".join([*lines, *rows, r"    \bottomrule", r"  \end{tabular}", r"\end{table}", ""])


def as_latex(tables: Iterable[TextTable]) -> str:
    return _LATEX_OPENING + "".join(map(_latex_table, tables)) + "\\csname spoofkitend\\endcsname\n"


def _csv_cell(cell: str) -> str:
    """A spreadsheet would run a cell that opens as a formula does."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and cell != "-" and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def csv_line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_csv_cell, cells))
    return text.getvalue()


def as_csv(table: TextTable) -> str:
    return "".join(map(csv_line, (table.headings, *table.rows)))
