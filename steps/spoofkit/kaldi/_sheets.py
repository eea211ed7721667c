"""Tables as people save them: any delimiter, with or without a title and a header."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from spoofkit._console import log
from spoofkit._errors import SpoofkitError
from spoofkit.kaldi._labels import AUDIO_SUFFIXES, BONAFIDE, SPOOF, parse_label
from spoofkit.kaldi._options import option
from spoofkit.kaldi._text import read_lines

ID_HEADINGS = ("utterance", "utt", "uttid", "utteranceid", "filename", "file", "id", "trial", "name", "path")
_LABEL_HEADINGS = ("label", "cmlabel", "key", "class", "labelint", "target", "truth")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+−]?(nan|inf|infinity)", re.IGNORECASE)
_SAMPLE_ROWS = 200
_MOST_LEADING_ROWS = 10


@dataclass(frozen=True)
class SheetOptions:
    label_column: str = option("", "the labels' column, by heading or by number from 1, where it is not clear")
    bonafide_label: str = option("", "the value that means bona fide, where the labels are 0/1 or the like")
    encoding: str = option("", "the tables' encoding, where it is not UTF-8, UTF-16 or UTF-32")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


@dataclass(frozen=True)
class Sheet:
    path: Path
    headings: list[str]
    rows: list[list[str]]
    line_numbers: Sequence[int]

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @cached_property
    def sample(self) -> list[list[str]]:
        return self.rows[:: len(self.rows) // _SAMPLE_ROWS + 1]

    def place(self, row: int) -> str:
        return f"{self.path} line {self.line_numbers[row]}"

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def headed(self, names: Sequence[str]) -> int | None:
        return next((self.headings.index(name) for name in names if name in self.headings), None)

    def named(self, name: str, flag: str) -> int:
        """The column that a user gave by heading or number."""
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        if (index := self.headed([_heading(name)])) is None:
            raise SpoofkitError(f"{self.path} has no column {name!r}. Give {flag} a heading, or 1 to {self.width}.")
        return index

    def mostly(self, test: Callable[[str], object]) -> list[int]:
        """The columns in which most cells pass, so that one bad cell is reported as such."""
        counts = [sum(bool(test(row[index])) for row in self.sample) for index in range(self.width)]
        return [index for index, count in enumerate(counts) if 2 * count > len(self.sample)]

    def label_column(self, options: SheetOptions) -> int | None:
        if options.label_column:
            return self.named(options.label_column, "--label-column")
        if spelled := self.mostly(parse_label):
            headed = self.headed(_LABEL_HEADINGS)
            if headed in spelled:
                return headed
            if len(spelled) > 1 and len({tuple(parse_label(row[i]) for row in self.sample) for i in spelled}) > 1:
                # An attack column says "bonafide" too, but only the key goes on to say "spoof".
                spelled = [i for i in spelled if all(parse_label(row[i]) for row in self.sample)] or spelled
                if len(spelled) > 1:
                    raise SpoofkitError(f"{self.path} has several columns of labels. Pick one with --label-column.")
            return spelled[-1]
        if (headed := self.headed(_LABEL_HEADINGS)) is not None:
            return headed
        coded = self.mostly(lambda cell: cell.lower() in ("0", "1", "true", "false"))
        return coded[0] if len(coded) == 1 else None

    def labels(self, index: int, options: SheetOptions) -> list[str]:
        cells = self.column(index)
        values = Counter(cells)
        meanings = {value: parse_label(value) for value in values}
        if options.bonafide_label and not all(meanings.values()):
            wanted = options.bonafide_label.lower()
            others = [value.lower() for value, _ in values.most_common() if value and value.lower() != wanted]
            if len(set(others)) > 1 and wanted not in map(str.lower, values):
                raise SpoofkitError(f"{self.path}: no label is {options.bonafide_label!r}. Check --bonafide-label.")
            by_value = {wanted: BONAFIDE, **dict.fromkeys(others[:1], SPOOF)}
            meanings = {value: by_value.get(value.lower()) for value in values}
        for value, meaning in meanings.items():
            if meaning is None:
                remedy = "Write bonafide or spoof"
                if not any(meanings.values()):
                    remedy = "Corpora differ on this, so name the value that means bona fide with --bonafide-label"
                place = self.place(cells.index(value))
                raise SpoofkitError(f"{place}: the label {value!r} does not say which class it is. {remedy}.")
        return [meanings[cell] or "" for cell in cells]


def read_sheet(path: Path, encoding: str = "", spaces_in_cells: bool = False) -> Sheet:
    """Rows of equal width. Blank lines, comments, a title and a header are set aside; other odd lines are errors."""
    lines = read_lines(path, encoding)
    numbers = [n for n, line in enumerate(lines, 1) if line.strip(' \t,;"\xa0') and not _is_comment(line)]
    if not numbers:
        raise SpoofkitError(f"{path} is empty. Check the path, and the step that wrote it.")
    kept = [lines[number - 1] for number in numbers]
    rows = _split(path, kept, _delimiter(kept[-_SAMPLE_ROWS:], spaces_in_cells))
    width = Counter(map(len, reversed(rows[-_SAMPLE_ROWS:]))).most_common(1)[0][0]
    start = _first_data_row(rows, width)
    if start == len(rows):
        raise SpoofkitError(f"{path} has a header but no rows. Check the step that wrote it.")
    header = next((row for row in reversed(rows[:start]) if len(row) == width), [])
    for number, row in zip(numbers[:start], rows, strict=False):
        if row is not header:
            log.info(f"{path} line {number} is taken as a title")
    sheet = Sheet(path, [_heading(cell) for cell in header], rows[start:], numbers[start:])
    for index, row in enumerate(sheet.rows):
        if len(row) != width:
            raise SpoofkitError(
                f"{sheet.place(index)} has {len(row)} fields where other lines have {width}: {kept[start + index]!r}. "
                "Mend or remove the line."
            )
    return sheet


def _is_comment(line: str) -> bool:
    return line.startswith(("# ", "sep=")) or line == "#"


def _heading(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _delimiter(lines: list[str], spaces_in_cells: bool) -> str | None:
    """None stands for any white space."""

    def in_most(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(line)) for line in lines) > len(lines) - (len(lines) < 3) and bool(
            test(lines[-1]) or len(lines) > 2
        )

    def has_separating_comma(line: str) -> bool:
        words = line.split()
        return any("," in word and (len(words) == 1 or not is_number(word)) for word in words)

    for delimiter in "\t;|":
        if in_most(lambda line, mark=delimiter: mark in line.strip(" \t")):  # type: ignore[misc]
            mixed = delimiter == "\t" and not spaces_in_cells and len({line.count("\t") for line in lines[1:]}) > 1
            return None if mixed else delimiter
    return "," if in_most(has_separating_comma) else None


def _split(path: Path, lines: list[str], delimiter: str | None) -> list[list[str]]:
    if delimiter is None:
        if not any('"' in line for line in lines[-_SAMPLE_ROWS:]):
            return [line.split() for line in lines]
        lines, delimiter = [line.replace("\t", " ").strip() for line in lines], " "
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise SpoofkitError(f"{path} is not a well-formed table ({error}). Check its quotation marks.") from error
    if len(rows) != len(lines):
        raise SpoofkitError(f"{path} has a quotation mark that is not closed on its line. Close or remove it.")
    rows = [[cell.strip() for cell in row] for row in rows]
    # Spreadsheets pad titles and rows with empty cells; an empty cell within the table's width stays.
    filled = [max((index + 1 for index, cell in enumerate(row) if cell), default=0) for row in rows]
    width = max(filled[-_SAMPLE_ROWS:])
    return [row[: max(width, used)] for row, used in zip(rows, filled, strict=True)]


def _first_data_row(rows: list[list[str]], width: int) -> int:
    """A row is set aside only if nothing in it looks like the data below, so a mistyped first trial is not."""
    body = [row for row in rows[-_SAMPLE_ROWS:] if len(row) == width]
    for index, row in enumerate(rows[:_MOST_LEADING_ROWS]):
        shapes = {_shape(cell) for other in body if other is not row for cell in other if not is_number(cell)}
        if _looks_like_data(row, width, {shape for shape in shapes if "9" in shape}):
            return index
    known = {*ID_HEADINGS, *_LABEL_HEADINGS}
    return int(any(_heading(cell) in known for cell in rows[0]))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "9", cell)


def _looks_like_data(row: list[str], width: int, id_shapes: Collection[str]) -> bool:
    if any(_shape(cell) in id_shapes or cell.lower().endswith(AUDIO_SUFFIXES) for cell in row):
        return True
    if len(row) != width or any(_heading(cell) in ID_HEADINGS for cell in row):
        return False
    return any(parse_label(cell) or is_number(cell) for cell in row)
