"""Reading score files and keys in the forms in which people have them, and joining them by id."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spoofkit.base.errors import SpoofkitError, suggestion, summarise_list
from spoofkit.base.files import write_text
from spoofkit.corpora.custom.kaldi_sets import labels_in
from spoofkit.corpora.custom.label_tables import SPEAKER_HEADING, speaker_column, table_for_column
from spoofkit.corpora.protocols import OFFICIAL_ID, SUBSETS, official_columns, subset_names
from spoofkit.kaldi.datadir import NOT_APPLICABLE, DataDir
from spoofkit.kaldi.foreign import ForeignDataDir
from spoofkit.kaldi.tables import read_table
from spoofkit.scoring.matching import match_ids, rekey_scores
from spoofkit.scoring.score_cells import as_number, score_columns, scores_from
from spoofkit.scoring.settings import TrialOptions
from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import BONAFIDE, bare_id, parse_label
from spoofkit.sheets.sheets import ID_HEADINGS, PATH_HEADINGS, Sheet, read_sheet
from spoofkit.sheets.spellings import describe_merged, usual_spellings
from spoofkit.sheets.value_maps import SKIP

CONDITIONS = ("attack", "codec", "condition", "subset", "trim")
# Columns of the official files that their cells may not give away, by the file's width and the place of the label.
_OFFICIAL_COLUMNS = {
    (4, 2): {"attack": 1},
    (5, 4): {"attack": 3},
    (6, 4): {"attack": 3},
    (8, 5): {"codec": 2, "attack": 4},
    (10, 8): {"codec": 3, "attack": 7},
    (13, 5): {"codec": 2, "attack": 4},
}
Scores = dict[str, float]


@dataclass(frozen=True)
class Key:
    source: Path
    ids: list[str]
    is_bonafide: np.ndarray
    conditions: dict[str, list[str]]
    unscored: frozenset[str] = frozenset()  # trials of other subsets, whose scores are not needed
    subset: str = ""
    warnings: tuple[str, ...] = ()

    def in_subset(self, subset: str) -> "Key":
        """ASVspoof 2021 is scored on one subset, by default `eval`. Its subsets are pooled only on request."""
        conditions = dict(self.conditions)
        subsets = subset_names(self.ids, conditions.pop("subset", ()), conditions.pop("trim", ()))
        present = sorted(set(subsets))
        if not subset and "eval" not in present and len(present) > 1 and set(present) <= set(SUBSETS):
            raise SpoofkitError(
                f"{self.source} has the subsets {summarise_list(present)}, which the organisers score apart. "
                "Pick one with --subset, or pool them with --subset=all."
            )
        subset = subset or ("eval" if "eval" in present else "")
        subset = subset or (present[0] if len(present) == 1 and present[0] in SUBSETS else "all")
        asked = subset_names([""], [subset])[0].lower()  # hidden stands for both of PA's, and hidden1 for hidden1_PA
        wanted = [
            name for name in present if name.lower() == asked or ("hidden" in asked and name.lower().startswith(asked))
        ]
        if subset == "all":
            return replace(self, conditions=conditions | ({"subset": subsets} if subsets else {}))
        if not wanted:
            raise SpoofkitError(f"{self.source} has no subset {subset}. It has: {summarise_list(present) or 'none'}.")
        rows = [row for row, name in enumerate(subsets) if name in wanted]
        ids = [self.ids[row] for row in rows]
        warnings = list(self.warnings)
        if len(wanted) > 1:
            conditions["subset"] = subsets
            warnings.append(
                f"{subset} pools {summarise_list(wanted)}, which the organisers score apart. --subset takes each."
            )
        conditions = {name: [values[row] for row in rows] for name, values in conditions.items()}
        name = subset if len(wanted) > 1 else wanted[0]
        unscored = self.unscored.union(self.ids) - set(ids)
        return Key(self.source, ids, self.is_bonafide[rows], conditions, unscored, name, tuple(warnings))

    @property
    def has_both_classes(self) -> bool:
        return bool(self.is_bonafide.any() and not self.is_bonafide.all())

    def align(self, scores: Scores, source: object, ignore_extra: bool = False) -> np.ndarray:
        """Return the scores in the key's order, (trials,)."""
        if not self.has_both_classes:
            raise SpoofkitError(f"{self.source} has trials of only one class. Metrics and fusion need both.")
        return scores_of(self.ids, scores, source, self.source, ignore_extra, self.unscored)


def scores_of(
    ids: list[str],
    scores: Scores,
    source: object,
    key: Path,
    ignore_extra: bool,
    unscored: frozenset[str] = frozenset(),
) -> np.ndarray:
    """Return the scores of `ids`, (trials,), however `source` spells them."""
    if not all(name in scores for name in ids):
        scores = rekey_scores({*ids, *unscored}, scores)
    if missing := [name for name in ids if name not in scores]:
        remedy = "Score them, or give the key that belongs to these scores"
        if strange := sorted(scores.keys() - ids - unscored):
            remedy = (
                f"Its own ids, such as {summarise_list(strange, 2)}, match none of them or more than one. "
                "Spell the ids as the key does, or give the key that belongs to these scores, such as the data "
                "directory that was scored"
            )
        raise SpoofkitError(
            f"{source} has no score for {len(missing)} of the {len(ids)} trials in {key}: "
            f"{summarise_list(missing)}. {remedy}."
        )
    if len(scores) > len(ids) and not ignore_extra and (extra := scores.keys() - ids - unscored):
        raise SpoofkitError(
            f"{source} has scores for {summarise_list(sorted(extra))}, which {key} does not list. "
            "Give the right key, or pass --ignore-extra."
        )
    return np.array([scores[name] for name in ids])


def write_scores(path: Path, scores: Iterable[tuple[str, float]]) -> None:
    """With all digits: rounding makes ties, and ties inflate the official EER."""
    write_text(path, "".join(f"{utterance} {float(score)!r}\n" for utterance, score in scores))


def read_own_scores(path: Path) -> Scores:
    """A file that `write_scores` made. Nothing is guessed, and the ids stay as they are spelled."""
    scores = {name: as_number(text) for name, text in read_table(path).items()}
    if bad := [name for name, score in scores.items() if not math.isfinite(score)]:
        raise SpoofkitError(f"{path}: the score of {summarise_list(bad)} is not a finite number. Score the set again.")
    return scores


def read_scores(path: Path, options: TrialOptions | None = None, negate: bool = False) -> Scores:
    options = options or TrialOptions()
    return scores_in(read_sheet(path, options.encoding), options, negate)


def scores_in(sheet: Sheet, options: TrialOptions, negate: bool) -> Scores:
    sheet = _with_ids(sheet)
    columns = score_columns(sheet, options)
    if options.id_column:
        id_column = sheet.named(options.id_column, "--id-column")
    else:
        id_column = _id_column(sheet, columns, "--id-column")
    values = scores_from(sheet, columns, id_column, options)
    return dict(zip(_ids(sheet, id_column), (-values if negate else values).tolist(), strict=True))


def read_key(
    path: Path, options: TrialOptions | None = None, scored: Collection[str] = (), by: Sequence[str] = ()
) -> Key:
    """Read a data directory, its utt2label, a protocol, or any table of ids and labels.

    The columns `by` join its conditions, and with them the speakers, as `talker`.
    """
    options = options or TrialOptions()
    if not is_data_dir(path):
        return key_in(read_sheet(path, options.encoding), options, scored, by)
    data = ForeignDataDir(path if path.is_dir() else path.parent)
    key = data_key(data, CONDITIONS, options)
    if by:
        held = [name.removeprefix("utt2") for name in data.table_names() if name.startswith("utt2")]
        tables = {column: table_named(column, [*held, "talker"], data.path) for column in by}
        key = data_key(data, [*CONDITIONS, *tables.values()], options)
        talker_of = dict(zip(map(bare_id, data.utterances), data.talkers(), strict=True))
        conditions = key.conditions | {"talker": [talker_of[name] for name in key.ids]}
        key = replace(key, conditions=conditions | {column: conditions[table] for column, table in tables.items()})
    return key.in_subset(options.subset)


def table_named(column: str, tables: Collection[str], place: object) -> str:
    """Return the one among the names of utt2* tables that `--by` means."""
    own = table_for_column(column)
    for name in (own, "talker" if SPEAKER_HEADING.fullmatch(re.sub(r"[\W_]", "", column.lower())) else column):
        if name in tables:
            return name
    known = summarise_list(sorted(set(tables) - {"spk", "label", "dur", "num_frames"}), 20)
    raise SpoofkitError(f"--by {column} is no column of {place}.{suggestion(own, tables)} It has: {known or 'none'}.")


def is_data_dir(path: Path) -> bool:
    return path.is_dir() or (path.name == "utt2label" and path.with_name("utt2spk").exists())


def _is_decimal_fraction(cell: str) -> bool:
    return "." in cell and is_number(cell)


def key_in(sheet: Sheet, options: TrialOptions, scored: Collection[str], by: Sequence[str] = ()) -> Key:
    sheet = _with_ids(sheet)
    label_column = sheet.label_column(options)
    if label_column is None:
        raise SpoofkitError(sheet.no_labels())
    id_column = _key_id_column(sheet, options, scored, label_column)
    columns = {name: column for name in CONDITIONS if (column := sheet.find_heading([name])) is not None}
    by_content = official_columns(sheet, [id_column, label_column, *columns.values()])
    by_place = {} if columns or sheet.headings else _OFFICIAL_COLUMNS.get((sheet.width, label_column), {})
    taken = {*by_content.values(), *sheet.columns_matching(_is_decimal_fraction)}  # a duration is no attack
    by_place = {name: column for name, column in by_place.items() if column not in taken}
    columns = by_place | {name: column for name, column in by_content.items() if name in CONDITIONS} | columns
    if by:
        speakers = by_content.get("talker", speaker_column(sheet))
        columns |= {} if speakers is None else {"talker": speakers}
        known = columns | ({} if speakers is None else {"speaker": speakers})
        columns |= {name: known[name] if name in known else sheet.named(name, "--by") for name in by}
    conditions = {name: sheet.column(column) for name, column in columns.items() if column != id_column or name in by}
    return _key(sheet.path, _ids(sheet, id_column), sheet.labels(label_column, options), conditions).in_subset(
        options.subset
    )


def ids_in(path: Path, options: TrialOptions, scored: Collection[str]) -> list[str]:
    """Return the ids of a key, or of a list of trials without labels."""
    sheet = read_sheet(path, options.encoding)
    return _ids(sheet, _key_id_column(sheet, options, scored, sheet.label_column(options)))


def _key_id_column(sheet: Sheet, options: TrialOptions, scored: Collection[str], label_column: int | None) -> int:
    if options.key_id_column:
        return sheet.named(options.key_id_column, "--key-id-column")
    known = sheet.columns_matching(lambda cell: bare_id(cell) in scored)
    if not known and scored and sheet.width > 2:  # the column whose cells the most scored ids end with
        counts = [len(match_ids(scored, set(map(bare_id, sheet.column(n))))) for n in range(sheet.width)]
        known = [
            n
            for n, count in enumerate(counts)
            if count == max(counts) and 2 * count > min(len(scored), len(sheet.rows))
        ]
    return known[0] if len(known) == 1 else _id_column(sheet, {label_column}, "--key-id-column")


def _key(source: Path, ids: list[str], labels: list[str], conditions: dict[str, list[str]]) -> Key:
    """A skipped trial may have a score, and needs none."""
    skipped = frozenset(name for name, label in zip(ids, labels, strict=True) if label == SKIP)
    if skipped:
        rows = [row for row, label in enumerate(labels) if label != SKIP]
        ids = [ids[row] for row in rows]
        labels = [labels[row] for row in rows]
        conditions = {name: [values[row] for row in rows] for name, values in conditions.items()}
    warnings = []
    for name, values in conditions.items():
        usual = usual_spellings(values)
        if merged := describe_merged(usual, name):
            warnings.append(f"{source}: {merged}")
            conditions[name] = list(map(usual.__getitem__, values))
    is_bonafide = np.array([label == BONAFIDE for label in labels], bool)
    return Key(source, ids, is_bonafide, conditions, skipped, warnings=tuple(warnings))


def data_key(data: DataDir, conditions: Iterable[str] = ("subset", "trim"), options: TrialOptions | None = None) -> Key:
    tables = {name: data.column(f"utt2{name}") for name in conditions if data.has(f"utt2{name}")}
    if not data.has("utt2label"):
        data.is_bonafide()  # which says so
    labels = list(labels_in(data, options or TrialOptions()).values())
    return _key(data.path / "utt2label", [bare_id(name) for name in data.utterances], labels, tables)


def _with_ids(sheet: Sheet) -> Sheet:
    """Give line numbers as ids to a table that has nothing but labels, scores and perhaps attacks."""
    labels = sheet.columns_matching(parse_label)
    numbers = sheet.columns_matching(is_number)
    if not labels or len(numbers) != 1 or sheet.find_heading((*ID_HEADINGS, *PATH_HEADINGS)) is not None:
        return sheet
    label_column = labels[-1]

    def is_attack(column: int) -> bool:
        """All bona fide trials have one placeholder there."""
        of_bonafide = [row[column] for row in sheet.rows if parse_label(row[label_column]) == BONAFIDE]
        is_placeholder = all(cell == NOT_APPLICABLE or parse_label(cell) for cell in set(of_bonafide))
        return bool(of_bonafide) and is_placeholder

    others = [column for column in range(sheet.width) if column not in (label_column, *numbers)]
    are_scores = not all(row[numbers[0]].isdecimal() for row in sheet.sample)  # whole numbers may be the ids
    if not are_scores or not all(map(is_attack, others)):
        return sheet
    rows = [[*row, f"line-{number}"] for row, number in zip(sheet.rows, sheet.line_numbers, strict=True)]
    if not sheet.headings:
        return replace(sheet, rows=rows)
    return replace(sheet, rows=rows, headings=[*sheet.headings, "id"], titles=[*sheet.titles, "id"])


def _id_column(sheet: Sheet, taken: Collection[int | None], flag: str) -> int:
    free = [column for column in range(sheet.width) if column not in taken]
    official = [
        column for column in sheet.columns_matching(lambda cell: OFFICIAL_ID.fullmatch(bare_id(cell))) if column in free
    ]
    headed = sheet.find_heading((*ID_HEADINGS, *PATH_HEADINGS))
    if headed is not None or official or len(free) == 1:
        return headed if headed is not None else (official or free)[0]
    free = [column for column in free if column not in sheet.columns_matching(parse_label)]
    free = [column for column in free if column not in sheet.columns_matching(is_number)] or free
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
        raise SpoofkitError(
            f"{sheet.place(row)}: repeated ids: {summarise_list(repeated)}. Keep one line for each trial; or if "
            f"column {sheet.title(column)} holds no ids, add some, or name their column with --id-column."
        )
    return ids
