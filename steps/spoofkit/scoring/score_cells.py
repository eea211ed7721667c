"""From the cells of a score file to one number a trial: a plain score, two logits, or a decision and a confidence."""

import math
import re
from dataclasses import replace

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.scoring.scoring_settings import TrialOptions
from spoofkit.sheets.labels import BONAFIDE, parse_label
from spoofkit.sheets.sheet_files import is_number
from spoofkit.sheets.sheets import PREDICTION, Sheet

_SUREST = 1e-15  # a probability of exactly 0 or 1 has no log-odds


def _parse_number_list(cell: str) -> list[str]:
    """The numbers of a cell such as `[1.5, -2]`, `tensor([[1.5, -2.]])` or `1.5 -2`. Of any other, none."""
    inner = re.fullmatch(r"(?:[\w.]*\()?[\[(]+([^\])]*)[\])].*", cell)
    parts = re.split(r"[\s,;/]+", (inner[1] if inner else cell).strip()) if inner or " " in cell else []
    return parts if all(map(is_number, parts)) else []


def score_columns(sheet: Sheet, options: TrialOptions) -> list[int]:
    """One, or the two that hold a logit each."""
    if options.score_column:
        return [sheet.named(options.score_column, "--score-column")]
    if (headed := sheet.find_heading(("cmscore", "score", "scores", "llr"))) is not None:
        return [headed]
    numeric = sheet.columns_matching(_parse_number_list) or sheet.columns_matching(is_number)
    if len(numeric) == sheet.width == 2 and 0 in sheet.columns_matching(str.isdecimal):  # ids that are numbers
        return [1]
    if len(numeric) == 1 or (len(numeric) == 2 and options.bonafide_logit):
        return numeric
    cause = f"numbers in columns {', '.join(str(i + 1) for i in numeric)}" if numeric else "no column of numbers"
    logits = ", or which of two logits is that of bona fide speech with --bonafide-logit" if len(numeric) == 2 else ""
    raise SpoofkitError(f"{sheet.path} has {cause}. Say which holds the score with --score-column{logits}.")


def scores_from(sheet: Sheet, columns: list[int], name_column: int, options: TrialOptions) -> np.ndarray:
    if len(columns) == 1 and columns[0] in sheet.columns_matching(_parse_number_list):
        sheet, columns, name_column = _expand_number_lists(sheet, columns[0], name_column)
    values = [column_of_scores(sheet, column, name_column) for column in columns]
    if len(values) == 1 and options.bonafide_logit:
        raise SpoofkitError(f"{sheet.path} has one score a trial, and not two logits. Leave out --bonafide-logit.")
    if len(values) == 1:
        return _with_decisions(values[0], sheet, columns[0], options)
    if not options.bonafide_logit:
        raise SpoofkitError(
            f"{sheet.place(0)}: each cell holds two numbers, such as a classifier's logits, and their difference is "
            "the score. Say which is that of bona fide speech with --bonafide-logit=1 or --bonafide-logit=2."
        )
    if np.min(values) >= 0 and np.allclose(sum(values), 1, atol=0.01):  # probabilities
        values = [np.log(np.maximum(probabilities, _SUREST)) for probabilities in values]
    return values[options.bonafide_logit - 1] - values[2 - options.bonafide_logit]


def _expand_number_lists(sheet: Sheet, column: int, name_column: int) -> tuple[Sheet, list[int], int]:
    """A sheet of the ids and of each number of the lists."""
    rows = [[row[name_column], *_parse_number_list(row[column])] for row in sheet.rows]
    count = min(2, max(map(len, rows)) - 1)
    if odd := [number for number, row in enumerate(rows) if len(row) != 1 + count]:
        raise SpoofkitError(
            f"{sheet.place(odd[0])}: {sheet.rows[odd[0]][column]!r} is not a list of {count} numbers. "
            "Give each trial one score, or two logits."
        )
    return replace(sheet, headings=[], titles=(), rows=rows), list(range(1, 1 + count)), 0


def _with_decisions(values: np.ndarray, sheet: Sheet, column: int, options: TrialOptions) -> np.ndarray:
    """A confidence in the decision beside it, whichever that is, becomes the log-odds of bona fide speech.

    Only a heading or the user can say that a column holds decisions. The true labels would give a perfect result.
    """
    if options.decision_column == "none":
        return values
    if options.decision_column:
        decided = sheet.named(options.decision_column, "--decision-column")
        is_accepted = np.array(sheet.labels(decided, options)) == BONAFIDE
    else:
        headed = [n for n, heading in enumerate(sheet.headings) if PREDICTION.fullmatch(heading) and n != column]
        if not (spelled := [n for n in headed if n in sheet.columns_matching(parse_label)]):
            return values
        decided = spelled[0]
        is_accepted = np.array(list(map(parse_label, sheet.column(spelled[0])))) == BONAFIDE
    shares = values / 100 if 1 < values.max() <= 100 else values
    is_share = 0.5 <= shares.min() <= shares.max() <= 1
    if not options.decision_column:
        sides = values[is_accepted], values[~is_accepted]
        is_threshold = not all(map(len, sides)) or sides[0].min() >= sides[1].max() or sides[1].min() >= sides[0].max()
        is_named = bool(re.search("conf|certain", sheet.headings[column]))
        if is_share:
            is_confidence = is_named or not is_threshold
        else:
            is_confidence = is_named and not is_threshold and values.min() >= 0
        if not is_confidence:
            return values
        sheet.labels(decided, TrialOptions())  # refuses a decision that is neither
    log.info(
        f"{sheet.path}: column {sheet.title(column)} is taken as the confidence in the decision of column "
        f"{sheet.title(decided)}; --decision-column=none takes it as a score"
    )
    sureness = np.log(shares / np.maximum(1 - shares, _SUREST)) if is_share else values
    return np.where(is_accepted, sureness, -sureness)


def column_of_scores(sheet: Sheet, column: int, name_column: int) -> np.ndarray:
    cells = sheet.column(column)
    has_comma = any("," in cell for cell in cells)
    if has_comma and any("." in cell for cell in cells):
        row = next(row for row, cell in enumerate(cells) if "," in cell)
        raise SpoofkitError(f"{sheet.place(row)}: {cells[row]} has a comma among numbers with points. Use only one.")
    values = np.array([as_number(cell) for cell in cells])
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        names = [f"{sheet.rows[row][name_column]} ({cells[row]!r})" for row in bad]
        raise SpoofkitError(
            f"{sheet.place(bad[0])}: scores that are not finite numbers: {summarise_list(names)}. Score them again."
        )
    return values


def as_number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
