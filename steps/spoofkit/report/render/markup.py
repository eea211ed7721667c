"""A table as Markdown, LaTeX and CSV. In each, a user's text stays text."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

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
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau
upsilon phi chi psi omega"""
_MATHEMATICS = {
    **{chr(ord("α") + place): f"\\{name}" for place, name in enumerate(_GREEK.split())},
    **{chr(ord("Α") + place): f"\\{name.capitalize()}" for place, name in enumerate(_GREEK.split())},
    **{greek: f"\\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
    **{char: f"^{digit}" for digit, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{char: f"_{digit}" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **dict(zip("×·≤≥≠≈∞", (r"\times", r"\cdot", r"\leq", r"\geq", r"\neq", r"\approx", r"\infty"), strict=True)),
    **dict(zip("→←↑↓", (r"\rightarrow", r"\leftarrow", r"\uparrow", r"\downarrow"), strict=True)),
    "ο": "o",
    "µ": r"\mu",
    "ϵ": r"\epsilon",
    "ℓ": r"\ell",
    "∆": r"\Delta",
    "°": r"^\circ",
    "⁻": "^-",
    "†": r"^\dagger",
}
_LETTERS = {"ß": "ss", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "æ": "ae", "Æ": "AE", "å": "aa", "Å": "AA", "ı": "i"}
_PUNCTUATION = {"–": "{\\textendash}", "—": "{\\textemdash}", "‘": "`", "’": "'", "“": "``", "”": "''"}
_MOST_ROWS_ON_A_PAGE = 36
_MOST_FLOATS = 16
# A table that breaks over pages cannot be scaled. Each size of type, with the characters that fit across A4 in it.
_SIZES_OF_LONG_TABLES = {"small": 95, "footnotesize": 110, "scriptsize": 125, "tiny": math.inf}
_LATEX_OPENING = r"""% Compile this file alone, or \input it into a document that loads PACKAGES.
% With graphicx too, a table that is wider than the page is scaled to fit.
\ifdefined\toprule\else
  \documentclass{article}
  \usepackage[a4paper, margin=15mm]{geometry}
  \usepackage{booktabs, graphicx, longtable}
  \def\spoofkitend{\end{document}}
  \begin{document}
\fi
"""


def as_markdown_text(text: str) -> str:
    if re.fullmatch(r"[-+\d.]+ \[[-+\d., ]+\]", text):
        return text
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN_SYNTAX.sub(lambda match: "\\" + match[0], " ".join(text.split()))


def _styled_rows(table: TextTable, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [bold.format(escape(cell)) if table.is_bold(row, column) else escape(cell) for column, cell in enumerate(cells)]
        for row, cells in enumerate(table.rows)
    ]


def as_markdown(table: TextTable) -> str:
    rows = _styled_rows(table, as_markdown_text, "**{}**")
    lines = ["| " + " | ".join(row) + " |" for row in (list(map(as_markdown_text, table.headings)), *rows)]
    lines.insert(1, "|---|" + "--:|" * (len(table.headings) - 1))
    parts = [f"## {as_markdown_text(table.title)}", "\n".join(lines), as_markdown_text(table.full_note)]
    return "\n\n".join(filter(None, parts))


def _latex_character(char: str) -> str:
    """One that pdflatex's own fonts lack is given by its number, so that the file always compiles."""
    if char in _LATEX or (char.isascii() and char.isprintable()):
        return _LATEX.get(char, char)
    if char in _MATHEMATICS:
        return f"${_MATHEMATICS[char]}$"
    if char in _LETTERS:
        return f"{{\\{_LETTERS[char]}}}"
    if char in _PUNCTUATION:
        return _PUNCTUATION[char]
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(char):04X}]}}"


def _latex_text(text: str) -> str:
    text = re.sub(r"(?<![^\s\[])-(?=\d)", "−", " ".join(text.split()))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text)))


def _latex_line(cells: Iterable[str]) -> str:
    return "    " + " & ".join(cells) + r" \\"


def _latex_heading(table: TextTable) -> list[str]:
    lines = [_latex_line(map(_latex_text, table.short_headings() if table.heading_groups() else table.headings))]
    if groups := table.heading_groups():
        lines.insert(0, _latex_line(f"\\multicolumn{{{count}}}{{c}}{{{_latex_text(name)}}}" for name, count in groups))
    return [r"    \toprule", *lines, r"    \midrule"]


def _latex_rows(table: TextTable) -> list[str]:
    rows = _styled_rows(table, _latex_text, r"\textbf{{{}}}")
    for row, raw in zip(rows, table.latex_labels, strict=False):
        row[0] = raw or row[0]
        if raw.startswith(("[", "*")):  # after a line's end it would be its argument
            row[0] = f"{{{raw}}}"
    # A mark at the end of a figure takes no room, so that the digits stay in line.
    return [re.sub(r"(?<=[\d}])\$\^\\dagger\$", lambda mark: f"\\rlap{{{mark[0]}}}", _latex_line(row)) for row in rows]


def _latex_table(table: TextTable) -> str:
    caption = f"  \\caption{{{_latex_text(f'{table.title}. {table.full_note}'.strip())}}}"
    if table.name:
        label = re.sub(r"[^A-Za-z0-9_.:-]", "-", table.name)
        caption += f"\\label{{tab:{label}}}"
    columns = "l" + "r" * (len(table.headings) - 1)
    heading = _latex_heading(table)
    body = [*_latex_rows(table), r"    \bottomrule"]
    if len(table.rows) > _MOST_ROWS_ON_A_PAGE:
        width = max(map(len, table.as_text().splitlines()[1:]))
        size = next(size for size, most in _SIZES_OF_LONG_TABLES.items() if width <= most)
        opening = [rf"\begingroup\{size}\tabcolsep=4pt", f"\\begin{{longtable}}{{{columns}}}", caption + r" \\"]
        lines = [
            *opening,
            *heading,
            r"  \endfirsthead",
            *heading,
            r"  \endhead",
            *body,
            r"\end{longtable}",
            r"\endgroup",
        ]
    else:
        opening = [r"\begin{table}[htbp]", r"  \centering\small", caption, r"  \smallskip"]
        opening.append(rf"  \sbox0{{\tabcolsep=4pt\begin{{tabular}}{{{columns}}}")
        fitted = r"  \ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"
        lines = [*opening, *heading, *body, r"  \end{tabular}}%", fitted, r"\end{table}"]
    return "\n".join([*lines, ""])


def as_latex(tables: Sequence[TextTable]) -> str:
    is_long = any(len(table.rows) > _MOST_ROWS_ON_A_PAGE for table in tables)
    opening = _LATEX_OPENING.replace("PACKAGES", "booktabs and longtable" if is_long else "booktabs")
    # LaTeX holds only so many tables that wait for a page.
    parts = [
        "".join(map(_latex_table, tables[first : first + _MOST_FLOATS]))
        for first in range(0, len(tables), _MOST_FLOATS)
    ]
    return opening + "\\clearpage\n".join(parts) + "\\csname spoofkitend\\endcsname\n"


def _csv_cell(cell: str) -> str:
    """A spreadsheet would run a cell that opens as a formula does."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and cell != "-" and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def csv_line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_csv_cell, cells))
    return text.getvalue()


def as_csv(table: TextTable) -> str:
    lines = [table.headings, *table.rows]
    if table.warning:
        lines = [[*table.headings, "warning"], *([*row, table.warning] for row in table.rows)]
    return "".join(map(csv_line, lines))
