"""Tables as people save them: any delimiter, with or without a title and a header."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.options import option
from spoofkit.sheets.files import SAMPLE_ROWS, is_number, read_grid
from spoofkit.sheets.labels import AUDIO_SUFFIXES, BONAFIDE, SPOOF, TRUTH_VALUES, parse_label
from spoofkit.sheets.ragged_rows import join_trailing_lists
from spoofkit.sheets.value_maps import bonafide_values, classes_of, label_advice, label_map, log_label_mapping

ID_HEADINGS = ("cutid", "utterance", "utt", "uttid", "utteranceid", "filename", "file", "id", "trial", "name", "path")
PATH_HEADINGS = (
    *("path", "filepath", "file", "filename", "audio", "audiopath", "wav"),
    *("audiofilepath", "audiofile", "wavpath", "wavfile", "wavfilename"),
)
_NAME_HEADINGS = (*ID_HEADINGS, *PATH_HEADINGS)
_LABEL_HEADINGS = ("label", "cmlabel", "key", "class", "labelint", "target", "truth")
_MORE_LABEL_HEADINGS = ("labels", "labelid", "classid", "groundtruth", "gt", "y", "ytrue", "truelabel", "binarylabel")
PREDICTION = re.compile(r"decision|pred.*|ypred|hyp.*|guess|verdict")
_MOST_LEADING_ROWS = 10
_MOST_CODES = 4
_FEW_VALUES = 6


@dataclass(frozen=True)
class SheetOptions:
    HEADINGS = {"label_column": "Reading labels"}

    label_column: str = option("", "the labels' column, by heading or by number from 1, where it is not clear")
    labels: str = option("", "what the labels mean, as in 2=bonafide,3=spoof,1=skip; * stands for all other values")
    bonafide_label: str = option("", "the value, or values, that mean bona fide, where the others are spoofs")
    encoding: str = option("", "the tables' encoding, where it is not UTF-8, UTF-16 or UTF-32")

    def __post_init__(self) -> None:
        label_map(self.labels)

    @property
    def all_labels(self) -> str:
        return bonafide_values(self.bonafide_label) + self.labels


@dataclass(frozen=True)
class Sheet:
    path: Path
    headings: list[str]
    rows: list[list[str]]
    line_numbers: Sequence[int]
    titles: Sequence[str] = ()  # the headings as they were written
    notes: Sequence[str] = ()  # what was set aside

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @cached_property
    def sample(self) -> list[list[str]]:
        return self.rows[:: len(self.rows) // SAMPLE_ROWS + 1]

    def place(self, row: int) -> str:
        return f"{self.path} line {self.line_numbers[row]}"

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def find_heading(self, names: Sequence[str]) -> int | None:
        return next((self.headings.index(name) for name in names if name in self.headings), None)

    def named(self, name: str, flag: str) -> int:
        """The column that a user gave by heading or number."""
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        if (index := self.find_heading([_heading(name), _heading(name.rpartition(".")[2])])) is None:
            raise SpoofkitError(f"{self.path} has no column {name!r}. Give {flag} a heading, or 1 to {self.width}.")
        return index

    def columns_matching(self, test: Callable[[str], object]) -> list[int]:
        """Return the columns in which most cells pass, so that one bad cell is reported as such."""
        counts = [sum(bool(test(row[index])) for row in self.sample) for index in range(self.width)]
        return [index for index, count in enumerate(counts) if 2 * count > len(self.sample)]

    def title(self, index: int) -> str:
        return repr(self.titles[index]) if self.titles and self.titles[index] else str(index + 1)

    def only(self, rows: Sequence[int]) -> "Sheet":
        return replace(
            self, rows=[self.rows[row] for row in rows], line_numbers=[self.line_numbers[row] for row in rows]
        )

    def _class_in_heading(self, index: int) -> str | None:
        """The class that true means under a heading such as `is_fake`."""
        return parse_label(self.headings[index].removeprefix("is")) if self.headings else None

    def truth_columns(self) -> list[int]:
        """A stray word in one is a slip, but a further number shows that the column codes something else."""
        columns = self.columns_matching(lambda cell: cell.lower() in TRUTH_VALUES)
        return [n for n in columns if not any(is_number(cell) and cell not in TRUTH_VALUES for cell in self._filled(n))]

    def label_column(self, options: SheetOptions) -> int | None:
        """The user's word, or the column that holds the values which the user has named, or the evident one."""
        if options.label_column:
            return self.named(options.label_column, "--label-column")
        if not (said := label_map(options.labels)).names:
            return self._evident_labels(options)
        values = [set(self.column(index)) - {""} for index in range(self.width)]

        def count_named(column_values: set[str]) -> int:
            is_explained = all(said.get(value) or parse_label(value) for value in column_values)
            return sum(bool(said.named(value)) for value in column_values) if is_explained else 0

        hits = list(map(count_named, values))
        best = [index for index, count in enumerate(hits) if count and count == max(hits)]
        if len(best) == 1 and hits[best[0]] > 1:
            return best[0]
        evident = self._evident_labels(options)
        if not best or (evident is not None and any(map(said.named, values[evident]))):
            return evident
        if len(best) > 1:
            raise SpoofkitError(
                f"{self.path} has the values of --labels in the columns {summarise_list(list(map(self.title, best)))}. "
                "Pick one with --label-column."
            )
        return best[0]

    def _evident_labels(self, options: SheetOptions) -> int | None:
        """The evidence is, in this order: cells that name the classes, a heading, and a table that has nothing else
        that could be the labels."""
        coded = self.truth_columns()
        headed = self.find_heading((*_LABEL_HEADINGS, *_MORE_LABEL_HEADINGS))
        values = {row[headed].lower() for row in self.sample if row[headed]} if headed is not None else set()
        if headed is not None and len(values) > 2 and "label" not in self.headings[headed]:
            headed = None  # a `key` may be an id, and a `target` a speaker
        headed = next((index for index in coded if self._class_in_heading(index)), headed)
        spelled = self.columns_matching(parse_label) or [
            index for index in range(self.width) if self._filled(index) and all(map(parse_label, self._filled(index)))
        ]
        spelled = [index for index in spelled if not (self.headings and PREDICTION.fullmatch(self.headings[index]))]
        if headed in spelled:
            return headed
        if headed is not None:  # against a heading, only a column that has both classes counts
            spelled = [index for index in spelled if {BONAFIDE, SPOOF} <= set(map(parse_label, self.column(index)))]
        if len(spelled) > 1 and len({tuple(parse_label(row[i]) for row in self.sample) for i in spelled}) > 1:
            # An attack column says "bonafide" too, but only the key goes on to say "spoof".
            spelled = [i for i in spelled if all(parse_label(row[i]) for row in self.sample)] or spelled
            if len(spelled) > 1:
                raise SpoofkitError(
                    f"{self.path} has labels in the columns {summarise_list(list(map(self.title, spelled)))}, "
                    "and they differ. "
                    "Pick one with --label-column."
                )
        if spelled or headed is not None:
            return spelled[-1] if spelled else headed
        if len(coded) == 1 and self.headings:
            is_other_fact = re.match(r"(?i:is|has)[_ A-Z]", self.titles[coded[0]])
            return coded[0] if options.bonafide_label and self.width == 2 and not is_other_fact else None
        if self.width == 2 and not self.headings:  # an id and a code
            coded = coded or [
                n
                for n in self.columns_matching(str.isdecimal)[-1:]
                if len(set(self._filled(n))) <= _MOST_CODES < len(self.sample)
            ]
        return coded[0] if len(coded) == 1 else None

    def _filled(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if row[index]]

    def no_labels(self) -> str:
        """Words for a table without a label column, which name any that might be one."""
        candidates = []
        for index in range(self.width):
            values = sorted(set(self._filled(index)))
            if "-1" in values and values != ["-1", "1"]:  # it stands for "none", but every trial has a class
                continue
            values_recur = len(values) < len(self.sample) or index in self.truth_columns()
            if 1 < len(values) <= _FEW_VALUES and values_recur:
                candidates.append(f"{self.title(index)} ({', '.join(values)})")
        doubt = ""
        if candidates:
            listed = summarise_list(candidates, 8)
            doubt = f" Nothing says that any of its columns of few values is the class: {listed}."
        return (
            f"{self.path} has no column of bonafide and spoof labels.{doubt} If it has, name it with --label-column, "
            'and say what its values mean with --labels "VALUE=bonafide,VALUE=spoof,VALUE=skip".'
        )

    def labels(self, index: int, options: SheetOptions) -> list[str]:
        """Return each row's label: bonafide, spoof or skip."""
        cells = self.column(index)
        named = self._class_in_heading(index)
        by_truth = {True: named, False: SPOOF if named == BONAFIDE else BONAFIDE} if named else {}

        def read(value: str) -> str | None:
            is_true = None if options.bonafide_label else TRUTH_VALUES.get(value.lower())
            return parse_label(value) or (None if is_true is None else by_truth.get(is_true))

        counts = Counter(cells)
        classes = classes_of(counts, options.labels, options.bonafide_label, read)
        if unknown := [value for value, meaning in classes.items() if meaning is None]:
            raise SpoofkitError(
                f"{self.place(cells.index(unknown[0]))}: the label {unknown[0]!r} in column {self.title(index)} does "
                f"not say which class it is. {label_advice(counts, classes)}"
            )
        if options.all_labels:
            log_label_mapping(f"column {self.title(index)} of {self.path}", counts, classes, options.labels)
        return [classes[cell] or "" for cell in cells]


def sheet_of(path: Path, table: Mapping[str, str]) -> Sheet:
    """A Kaldi table, so that its labels are read as any others are."""
    return Sheet(path, [], list(map(list, table.items())), range(1, len(table) + 1))


def read_sheet(path: Path, encoding: str = "", spaces_in_cells: bool = False, quietly: bool = False) -> Sheet:
    """Rows of equal width. Blank lines, comments, a title and a header are set aside; other odd lines are errors."""
    rows, numbers, has_header, notes = read_grid(path, encoding, spaces_in_cells)
    rows = join_trailing_lists(rows)
    width = Counter(map(len, reversed(rows[-SAMPLE_ROWS:]))).most_common(1)[0][0]
    start = 1 if has_header else _first_data_row(rows, width)
    if start == len(rows):
        raise SpoofkitError(f"{path} has a header but no rows. Check the step that wrote it.")
    # A title above the header, or a row of units below it, has fewer words.
    leading = [row for row in reversed(rows[:start]) if len(row) == width]
    header = max(leading, key=lambda row: sum(bool(_heading(cell)) for cell in row), default=[])
    for number, row in zip(numbers[:start], rows, strict=False):
        if row is not header:
            notes += (f"{path} line {number} is taken as a title",)
    sheet = Sheet(path, list(map(_heading, header)), rows[start:], numbers[start:], header, notes)
    for index, row in enumerate(sheet.rows):
        if len(row) != width:
            raise SpoofkitError(
                f"{sheet.place(index)} has {len(row)} fields where other lines have {width}: {row}. "
                "Fix or remove the line, and check its quotation marks."
            )
    if not quietly:
        for note in notes:
            log.info(note)
    return sheet


def _heading(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _first_data_row(rows: list[list[str]], width: int) -> int:
    """A row is set aside only if nothing in it looks like the data below, so a mistyped first trial is not."""
    body = [row for row in rows[-SAMPLE_ROWS:] if len(row) == width]
    for index, row in enumerate(rows[:_MOST_LEADING_ROWS]):
        shapes = {_shape(cell) for other in body if other is not row for cell in other if not is_number(cell)}
        # Below the heading of the ids, a row of units has none.
        above = zip(rows[index - 1], row, strict=False) if index and len(row) == width == len(rows[index - 1]) else ()
        has_id = any(
            _heading(top) in _NAME_HEADINGS and _heading(cell) not in ("", *_NAME_HEADINGS) for top, cell in above
        )
        if has_id or _looks_like_data(row, width, {shape for shape in shapes if "9" in shape}):
            return index
    known = {*_NAME_HEADINGS, *_LABEL_HEADINGS}
    return int(any(_heading(cell) in known for cell in rows[0]))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "9", cell)


def _looks_like_data(row: list[str], width: int, id_shapes: Collection[str]) -> bool:
    if any(_shape(cell) in id_shapes or cell.lower().endswith(AUDIO_SUFFIXES) for cell in row):
        return True
    if len(row) != width or any(_heading(cell) in _NAME_HEADINGS for cell in row):
        return False
    return any(parse_label(cell) or is_number(cell) for cell in row)
