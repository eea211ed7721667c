"""From a saved table to its rows of cells: delimited text, JSON lines, Parquet, or an Excel workbook."""

import csv
import json
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.text import read_saved_lines
from spoofkit.sheets.labels import parse_set
from spoofkit.sheets.lhotse import cuts_of_supervisions, is_cut, is_supervision, rows_of_cut, supervisions_beside
from spoofkit.sheets.parquet import is_shard, read_records

SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+−]?(nan|inf|infinity)", re.IGNORECASE)
_LIST = re.compile(rf"\[\s*(?:{_NUMBER.pattern})(?:[\s,]+(?:{_NUMBER.pattern}))+\s*\]", re.IGNORECASE)


class Grid(NamedTuple):
    rows: list[list[str]]
    line_numbers: Sequence[int]
    has_header: bool = False  # for certain
    notes: tuple[str, ...] = ()


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_grid(path: Path, encoding: str, spaces_in_cells: bool) -> Grid:
    if path.is_file() and is_shard(path):
        records = [record or {"row": row} for row, record in enumerate(read_records(path))]
        grid = _from_records(records, range(1, len(records) + 1))
    elif path.is_file() and _is_workbook(path):
        grid = _from_workbook(path)
    else:
        path = supervisions_beside(path) or path
        lines = read_saved_lines(path, encoding)
        numbers = [n for n, line in enumerate(lines, 1) if line.strip(' \t,;"\xa0') and not _is_comment(line)]
        kept = [lines[number - 1] for number in numbers]
        if kept and re.match(r'\s*(\{\s*"|\[\s*(\{|$))', kept[0]):
            grid = _from_json(path, kept, numbers)
        else:
            grid = _from_text(path, kept, numbers, spaces_in_cells) if kept else Grid([], [])
    if not grid.rows:
        raise SpoofkitError(f"{path} is empty. Check the path, and the step that wrote it.")
    return grid


def _is_comment(line: str) -> bool:
    return line.startswith(("# ", "sep=")) or line == "#"


def _as_cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).strip()


def _from_json(path: Path, lines: list[str], numbers: list[int]) -> Grid:
    """One object a line, or one list of them."""

    def parsed(text: str, line: int) -> Any:
        try:
            return json.loads(text)
        except ValueError as error:
            line = numbers[error.lineno - 1] if "\n" in text and isinstance(error, json.JSONDecodeError) else line
            raise SpoofkitError(f"{path} line {line} is not valid JSON ({error}). Fix the line.") from error

    if lines[0].lstrip().startswith("["):
        records = parsed("\n".join(lines), numbers[0])
        numbers = list(range(1, len(records) + 1))
    else:
        records = list(map(parsed, lines, numbers))
    if odd := [number for number, record in zip(numbers, records, strict=True) if not isinstance(record, dict)]:
        raise SpoofkitError(f"{path} line {odd[0]} is not a JSON object. Give each trial one, with named fields.")
    if records and is_supervision(records[0]):
        records = cuts_of_supervisions(records, path)
    if records and is_cut(records[0]):
        cuts = zip(numbers, records, strict=True)
        parts = [(number, row) for number, cut in cuts for row in rows_of_cut(cut, f"{path} line {number}")]
        numbers = [number for number, _ in parts]
        records = [row for _, row in parts]
    return _from_records(records, numbers)


def _flatten_record(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """The `path` within `audio` is the column `audio.path`, also where `audio` is a list of one object."""
    cells: dict[str, str] = {}
    for name, value in record.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        cells |= (
            _flatten_record(inner, f"{prefix}{name}.") if isinstance(inner, dict) else {prefix + name: _as_cell(value)}
        )
    return cells


def _from_records(records: list[dict[str, Any]], numbers: Sequence[int]) -> Grid:
    records = list(map(_flatten_record, records))
    headings = list(dict.fromkeys(name for record in records for name in record))
    rows = [[record.get(name, "") for name in headings] for record in records]
    return Grid([headings, *rows] if headings else [], [0, *numbers], has_header=True)


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _from_workbook(path: Path) -> Grid:
    """Sheets that are named for the sets are joined. Otherwise the longest is the table."""
    import openpyxl

    sheets = {}
    try:
        with open(path, "rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it does not keep
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly, and rows would be lost
                rows = enumerate((list(map(_as_cell, row)) for row in sheet.values), 1)
                if filled := {number: row for number, row in rows if any(row)}:
                    sheets[sheet.title] = filled
    except (zipfile.BadZipFile, KeyError, SyntaxError, ValueError, OSError) as error:
        raise SpoofkitError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from error
    tables = {title: _trim_empty_cells(list(rows.values()), pad=True) for title, rows in sheets.items()}
    named = {title: rows for title, rows in tables.items() if parse_set(title)}
    if len(named) > 1 and len({tuple(rows[0]) for rows in named.values()}) == 1:
        joined = [[*row, title] for title, rows in named.items() for row in rows[1:]]
        numbers = [number for title in named for number in list(sheets[title])[1:]]
        grid = Grid([[*next(iter(named.values()))[0], "set"], *joined], [1, *numbers], True)
        used = list(named)
    else:
        used = sorted(tables, key=lambda title: -len(tables[title]))[:1]
        grid = Grid(tables[used[0]], list(sheets[used[0]])) if used else Grid([], [])
    if unused := [title for title in tables if title not in used]:
        note = f"{path}: reading {summarise_list(used)}, and not the sheets {summarise_list(unused)}"
        return grid._replace(notes=(note,))
    return grid


def _from_text(path: Path, lines: list[str], numbers: list[int], spaces_in_cells: bool) -> Grid:
    if _LIST.search(lines[-1]):  # a list of numbers is one cell, also where nobody has quoted it
        lines = [
            _LIST.sub(lambda match: f"[{'/'.join(match[0][1:-1].replace(',', ' ').split())}]", line) for line in lines
        ]
    delimiter = _delimiter(lines[-SAMPLE_ROWS:], spaces_in_cells)
    if delimiter is None:
        if not any('"' in line for line in lines[-SAMPLE_ROWS:]):
            return Grid([line.split() for line in lines], numbers)
        lines = [line.replace("\t", " ").strip() for line in lines]
        delimiter = " "
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
    except csv.Error:
        rows = ()
        ends = ()
    if len(rows) != len(lines):  # a cell of several lines, or a lone quotation mark, which must not swallow trials
        by_line = [_split_alone(line, delimiter) for line in lines]
        width = Counter(map(len, by_line)).most_common(1)[0][0]
        if rows and any(len(row) != width for row in by_line[1:]) and _are_whole_cells(lines, delimiter, rows):
            numbers = [numbers[end] for end in (0, *ends[:-1])]
        else:
            rows = tuple(by_line)
    return Grid(_trim_empty_cells([[cell.strip() for cell in row] for row in rows]), numbers)


def _split_alone(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return line.split(None if delimiter == " " else delimiter)


def _are_whole_cells(lines: list[str], delimiter: str, rows: Sequence[list[str]]) -> bool:
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return len(set(map(len, rows[1:]))) == 1


def _trim_empty_cells(rows: list[list[str]], pad: bool = False) -> list[list[str]]:
    """Spreadsheets pad titles and rows with empty cells; an empty cell within the table's width stays."""
    filled = [max((index + 1 for index, cell in enumerate(row) if cell), default=0) for row in rows]
    width = max(filled[-SAMPLE_ROWS:])
    if pad or any(len(row) > width for row in rows[-SAMPLE_ROWS:]):  # a last column may be empty in most rows
        width = max(filled) if pad or len(set(map(len, rows))) == 1 else width
    padding = [""] * width if pad else []
    return [(row + padding)[: max(width, used)] for row, used in zip(rows, filled, strict=True)]


def _delimiter(lines: list[str], spaces_in_cells: bool) -> str | None:
    """Guess the delimiter. None stands for any white space."""

    def is_separating(mark: str, line: str) -> bool:
        if mark != ",":
            return mark in line.strip(" \t")
        words = line.split()  # a comma may also be a decimal mark
        return any("," in word and (len(words) == 1 or word.endswith(",") or not is_number(word)) for word in words)

    def is_in_most_lines(mark: str) -> bool:
        if len(lines) <= 2:  # the first may be a title
            return is_separating(mark, lines[-1])
        return 2 * sum(is_separating(mark, line) for line in lines) > len(lines)

    def is_even(mark: str) -> bool:
        return len({len(_split_alone(line, mark)) for line in lines}) == 1

    marks = list(filter(is_in_most_lines, "\t;|,"))
    if not marks:
        return None
    if marks[0] == "\t":
        tabs_only_align = len({line.count("\t") for line in lines[1:]}) > 1
        return None if tabs_only_align and not spaces_in_cells else "\t"
    # A transcript may hold any mark, but not equally often on every line, the header included.
    return next(filter(is_even, marks), marks[0])
