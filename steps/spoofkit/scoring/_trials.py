"""Reading score files and keys in the forms in which people have them, and joining them by id."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spoofkit._errors import SpoofkitError, some
from spoofkit._files import write_text
from spoofkit.kaldi._datadir import DataDir
from spoofkit.kaldi._labels import BONAFIDE, bare_id, parse_label
from spoofkit.kaldi._sheets import ID_HEADINGS, Sheet, is_number, read_sheet
from spoofkit.kaldi._tables import read_table
from spoofkit.scoring._metrics import AsvRates
from spoofkit.scoring._settings import TrialOptions

CONDITIONS = ("attack", "codec", "subset")
# Columns of the official files, by their width and the place of the label.
_OFFICIAL_COLUMNS = {
    (4, 2): {"attack": 1},
    (5, 4): {"attack": 3},
    (6, 4): {"attack": 3},
    (8, 5): {"codec": 2, "attack": 4, "subset": 7},
    (10, 8): {"codec": 3, "attack": 7},
    (12, 9): {"subset": 11},
    (13, 5): {"codec": 2, "attack": 4, "subset": 7},
}
_OFFICIAL_ID = re.compile(r"([A-Z]+_)?[TDE]_\d{7,}")
Scores = dict[str, float]


@dataclass(frozen=True)
class Key:
    source: Path
    ids: list[str]
    is_bonafide: np.ndarray
    conditions: dict[str, list[str]]
    unscored: frozenset[str] = frozenset()  # trials of other subsets, whose scores are not needed
    subset: str = ""

    def in_subset(self, subset: str) -> "Key":
        """ASVspoof 2021 is scored on one subset, by default `eval`."""
        subsets = self.conditions.get("subset", [])
        subset = subset or ("eval" if "eval" in subsets else "all")
        if subset == "all":
            return self
        rows = [row for row, name in enumerate(subsets) if name.removesuffix("_track") == subset]
        if not rows:
            raise SpoofkitError(
                f"{self.source} has no subset {subset}. It has: {some(sorted(set(subsets))) or 'none'}."
            )
        ids = [self.ids[row] for row in rows]
        conditions = {
            name: [values[row] for row in rows] for name, values in self.conditions.items() if name != "subset"
        }
        return Key(self.source, ids, self.is_bonafide[rows], conditions, frozenset(self.ids) - set(ids), subset)

    @property
    def has_both_classes(self) -> bool:
        return bool(self.is_bonafide.any() and not self.is_bonafide.all())

    def align(self, scores: Scores, source: object, ignore_extra: bool = False) -> np.ndarray:
        """The scores in the key's order."""
        if not self.has_both_classes:
            raise SpoofkitError(f"{self.source} has trials of only one class. Metrics and fusion need both.")
        if not all(name in scores for name in self.ids):
            scores = {bare_id(name): score for name, score in scores.items()}
        if missing := [name for name in self.ids if name not in scores]:
            raise SpoofkitError(
                f"{source} has no score for {len(missing)} of the {len(self.ids)} trials in {self.source}: "
                f"{some(missing)}. Score them, or give the key that belongs to these scores."
            )
        if len(scores) > len(self.ids) and not ignore_extra and (extra := scores.keys() - self.ids - self.unscored):
            raise SpoofkitError(
                f"{source} has scores for {some(sorted(extra))}, which {self.source} does not list. "
                "Give the right key, or pass --ignore-extra."
            )
        return np.array([scores[name] for name in self.ids])


def write_scores(path: Path, scores: Iterable[tuple[str, float]]) -> None:
    """With all digits: rounding makes ties, and ties inflate the official EER."""
    write_text(path, "".join(f"{utterance} {float(score)!r}\n" for utterance, score in scores))


def read_own_scores(path: Path) -> Scores:
    """A file that `write_scores` made. Nothing is guessed, and the ids stay as they are spelled."""
    scores = {name: _number(text) for name, text in read_table(path).items()}
    if bad := [name for name, score in scores.items() if not math.isfinite(score)]:
        raise SpoofkitError(f"{path}: the score of {some(bad)} is not a finite number. Score the set again.")
    return scores


def read_scores(path: Path, options: TrialOptions | None = None, negate: bool = False) -> Scores:
    options = options or TrialOptions()
    sheet = read_sheet(path, options.encoding)
    score_column = _score_column(sheet, options)
    if options.id_column:
        id_column = sheet.named(options.id_column, "--id-column")
    else:
        id_column = _id_column(sheet, {score_column}, "--id-column")
    values = _numbers(sheet, score_column, id_column)
    return dict(zip(_ids(sheet, id_column), (-values if negate else values).tolist(), strict=True))


def read_key(path: Path, options: TrialOptions | None = None, scored: Collection[str] = ()) -> Key:
    """A data directory, its utt2label, a protocol, or any table of ids and labels."""
    options = options or TrialOptions()
    if path.is_dir() or (path.name == "utt2label" and path.with_name("utt2spk").exists()):
        return data_key(DataDir(path if path.is_dir() else path.parent), CONDITIONS).in_subset(options.subset)
    sheet = read_sheet(path, options.encoding)
    label_column = sheet.label_column(options)
    if label_column is None:
        raise SpoofkitError(f"{path} has no column of bonafide and spoof labels. Give a key, or --label-column.")
    if options.key_id_column:
        id_column = sheet.named(options.key_id_column, "--key-id-column")
    else:
        known = sheet.mostly(lambda cell: bare_id(cell) in scored)
        id_column = known[0] if len(known) == 1 else _id_column(sheet, {label_column}, "--key-id-column")
    columns = {name: column for name in CONDITIONS if (column := sheet.headed([name])) is not None}
    columns = columns or _OFFICIAL_COLUMNS.get((sheet.width, label_column), {})
    is_bonafide = np.array([label == BONAFIDE for label in sheet.labels(label_column, options)])
    conditions = {name: sheet.column(column) for name, column in columns.items() if column != id_column}
    return Key(path, _ids(sheet, id_column), is_bonafide, conditions).in_subset(options.subset)


def data_key(data: DataDir, conditions: Iterable[str] = ("subset",)) -> Key:
    tables = {name: data.column(f"utt2{name}") for name in conditions if data.has(f"utt2{name}")}
    return Key(
        data.path / "utt2label", [bare_id(name) for name in data.utterances], np.array(data.is_bonafide()), tables
    )


def read_asv_rates(path: Path, subset: str = "", encoding: str = "") -> AsvRates:
    """Lines of `source key score`; a fourth column, if there is one, names the subset."""
    sheet = read_sheet(path, encoding)
    kinds = ("target", "nontarget", "spoof")
    kind_columns, score_columns = sheet.mostly(lambda cell: cell.lower() in kinds), sheet.mostly(is_number)
    if not kind_columns or len(score_columns) != 1:
        raise SpoofkitError(f"{path} is not an ASV score file. Its lines should read like `bonafide target 18.2`.")
    kind = np.array([cell.lower() for cell in sheet.column(kind_columns[-1])])
    if len(unknown := np.flatnonzero(~np.isin(kind, kinds))):
        raise SpoofkitError(f"{sheet.place(unknown[0])}: the key must be target, nontarget or spoof. Mend the line.")
    scores = _numbers(sheet, score_columns[0], kind_columns[-1])
    wanted = np.array(sheet.column(3)) == subset if subset and (sheet.width, score_columns) == (4, [2]) else True
    groups = [scores[(kind == name) & wanted] for name in kinds]
    if empty := [name for name, group in zip(kinds, groups, strict=True) if not len(group)]:
        raise SpoofkitError(f"{path} has no {empty[0]} trials. The t-DCF needs target, nontarget and spoof trials.")
    return AsvRates.of(*groups)


def _score_column(sheet: Sheet, options: TrialOptions) -> int:
    if options.score_column:
        return sheet.named(options.score_column, "--score-column")
    if (headed := sheet.headed(("cmscore", "score", "scores", "llr"))) is not None:
        return headed
    numeric = sheet.mostly(is_number)
    if len(numeric) == sheet.width == 2 and 0 in sheet.mostly(str.isdecimal):  # ids that are numbers
        return 1
    if len(numeric) == 1:
        return numeric[0]
    cause = f"numbers in columns {', '.join(str(i + 1) for i in numeric)}" if numeric else "no column of numbers"
    raise SpoofkitError(f"{sheet.path} has {cause}. Say which holds the score with --score-column.")


def _id_column(sheet: Sheet, taken: Collection[int], flag: str) -> int:
    free = [column for column in range(sheet.width) if column not in taken]
    official = [column for column in sheet.mostly(lambda cell: _OFFICIAL_ID.fullmatch(bare_id(cell))) if column in free]
    headed = sheet.headed(ID_HEADINGS)
    if headed is not None or official or len(free) == 1:
        return headed if headed is not None else (official or free)[0]
    free = [column for column in free if column not in sheet.mostly(parse_label)]
    free = [column for column in free if column not in sheet.mostly(is_number)] or free
    variety = {column: len({row[column] for row in sheet.sample}) for column in free}
    varied = [column for column in free if variety[column] == max(variety.values())]
    if len(varied) != 1:
        raise SpoofkitError(f"cannot tell which column of {sheet.path} holds the ids. Say which with {flag}.")
    return varied[0]


def _ids(sheet: Sheet, column: int) -> list[str]:
    ids = [bare_id(cell) for cell in sheet.column(column)]
    if "" in ids:
        raise SpoofkitError(f"{sheet.place(ids.index(''))} has no id in column {column + 1}. Fill it in.")
    if len(set(ids)) < len(ids):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        row = ids.index(repeated[0], ids.index(repeated[0]) + 1)
        raise SpoofkitError(f"{sheet.place(row)}: repeated ids: {some(repeated)}. Keep one line for each trial.")
    return ids


def _numbers(sheet: Sheet, column: int, name_column: int) -> np.ndarray:
    cells = sheet.column(column)
    has_comma = any("," in cell for cell in cells)
    if has_comma and any("." in cell for cell in cells):
        row = next(row for row, cell in enumerate(cells) if "," in cell)
        raise SpoofkitError(f"{sheet.place(row)}: {cells[row]} has a comma among numbers with points. Use only one.")
    values = np.array([_number(cell) for cell in cells])
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        names = [f"{sheet.rows[row][name_column]} ({cells[row]!r})" for row in bad]
        raise SpoofkitError(
            f"{sheet.place(bad[0])}: scores that are not finite numbers: {some(names)}. Score them again."
        )
    return values


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
