"""From the cells of a score file to one number a trial: a plain score, two logits, or a confidence in a decision.

Two things are inferred, each by a table of rules that are tried in order. docs/formats.md shows both to users.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.scoring.settings import TrialOptions
from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import BONAFIDE, TRUTH_VALUES, parse_label
from spoofkit.sheets.sheets import PREDICTION, Sheet

_SUREST = 1e-15  # a probability of exactly 0 or 1 has no log-odds
_SCORE_HEADINGS = ("cmscore", "score", "scores", "llr")

# Which columns hold the score


def _named_by_option(sheet: Sheet, options: TrialOptions) -> list[int]:
    """One of two logits stands for both."""
    names = options.score_column.split(",") if options.bonafide_logit else [options.score_column]
    named = [sheet.named(name.strip(), "--score-column") for name in names if name]
    logits = _with_numbers(sheet, options) if options.bonafide_logit and len(named) == 1 else []
    return logits if len(logits) == 2 and named[0] in logits else named


def _headed_as_a_score(sheet: Sheet, options: TrialOptions) -> list[int]:
    column = sheet.find_heading(_SCORE_HEADINGS)
    return [] if column is None else [column]


def _with_lists_of_numbers(sheet: Sheet, options: TrialOptions) -> list[int]:
    return sheet.columns_matching(_parse_number_list)


def _with_numbers(sheet: Sheet, options: TrialOptions) -> list[int]:
    """Leave out the numbers that are something else: labels and counts beside logits, and ids before one score."""
    numeric = sheet.columns_matching(is_number)
    whole = sheet.columns_matching(lambda cell: cell.isdecimal() or cell in TRUTH_VALUES)
    if options.bonafide_logit and len(numeric) > 2:
        return [column for column in numeric if column not in whole]
    return [1] if len(numeric) == sheet.width == 2 and 0 in whole else numeric


_COLUMN_RULES = (_named_by_option, _headed_as_a_score, _with_lists_of_numbers, _with_numbers)


def score_columns(sheet: Sheet, options: TrialOptions) -> list[int]:
    """Return the column of the scores, or the two that hold a logit each. The first rule that finds any decides."""
    columns = next(filter(None, (rule(sheet, options) for rule in _COLUMN_RULES)), [])
    if len(columns) == 1 or (len(columns) == 2 and options.bonafide_logit):
        return columns
    cause = (
        f"numbers in columns {', '.join(str(column + 1) for column in columns)}" if columns else "no column of numbers"
    )
    logits = ""
    if len(columns) > 1:
        logits = (
            ". For two logits, give both, as in --score-column=3,4, and say which is bona fide with --bonafide-logit"
        )
    raise SpoofkitError(f"{sheet.path} has {cause}. Say which holds the score with --score-column{logits}.")


# Whether a number beside a decision is the confidence in that decision, or a score


class _Numbers(NamedTuple):
    values: np.ndarray  # (trials,)
    is_accepted: np.ndarray  # the decision beside each, (trials,)
    heading: str

    @property
    def shares(self) -> np.ndarray | None:
        """The numbers as fractions, if they all lie from a half to 1, or from 50 to 100 %."""
        shares = self.values / 100 if 1 < self.values.max() <= 100 else self.values
        return shares if 0.5 <= shares.min() <= shares.max() <= 1 else None

    @property
    def is_called_confidence(self) -> bool:
        return bool(re.search("conf|certain", self.heading))

    @property
    def follows_a_threshold(self) -> bool:
        """Whether some threshold on the numbers gives these decisions, as it would for scores."""
        accepted, rejected = self.values[self.is_accepted], self.values[~self.is_accepted]
        return (
            not (len(accepted) and len(rejected))
            or accepted.min() >= rejected.max()
            or rejected.min() >= accepted.max()
        )


# Each rule, and whether it makes them confidences. Where none fits, they are scores.
_CONFIDENCE_RULES: tuple[tuple[Callable[[_Numbers], bool], bool], ...] = (
    (lambda numbers: numbers.is_called_confidence and numbers.shares is not None, True),
    (lambda numbers: numbers.follows_a_threshold, False),
    (lambda numbers: numbers.shares is not None, True),
    (lambda numbers: numbers.is_called_confidence and numbers.values.min() >= 0, True),
)


def _decision_column(sheet: Sheet, score_column: int, options: TrialOptions) -> int | None:
    """Only a heading or the user can say that a column holds decisions. The true labels would give a perfect result."""
    if options.decision_column:
        return None if options.decision_column == "none" else sheet.named(options.decision_column, "--decision-column")
    headed = [column for column, heading in enumerate(sheet.headings) if PREDICTION.fullmatch(heading)]
    spelled = sheet.columns_matching(parse_label) if headed else []
    return next((column for column in headed if column in spelled and column != score_column), None)


def _from_one_number(values: np.ndarray, sheet: Sheet, column: int, options: TrialOptions) -> np.ndarray:
    """Return scores as they are, and turn confidences into the log-odds of bona fide speech."""
    decided = _decision_column(sheet, column, options)
    if decided is None:
        return values
    if not options.decision_column:
        is_accepted = np.array(list(map(parse_label, sheet.column(decided)))) == BONAFIDE
        numbers = _Numbers(values, is_accepted, sheet.headings[column])
        if not next((is_confidence for fits, is_confidence in _CONFIDENCE_RULES if fits(numbers)), False):
            return values
    decisions = sheet.labels(decided, options if options.decision_column else TrialOptions())
    numbers = _Numbers(values, np.array(decisions) == BONAFIDE, "")
    log.info(
        f"{sheet.path}: column {sheet.title(column)} is taken as the confidence in the decision of column "
        f"{sheet.title(decided)}; --decision-column=none takes it as a score"
    )
    shares = numbers.shares
    sureness = values if shares is None else np.log(shares / np.maximum(1 - shares, _SUREST))
    return np.where(numbers.is_accepted, sureness, -sureness)


# Reading the cells


def scores_from(sheet: Sheet, columns: list[int], name_column: int, options: TrialOptions) -> np.ndarray:
    """Return the scores, (trials,), from the columns that `score_columns` gave."""
    if len(columns) == 1 and columns[0] in sheet.columns_matching(_parse_number_list):
        values = _split_lists(sheet, columns[0], name_column)
    else:
        values = [column_of_scores(sheet, column, name_column) for column in columns]
    if len(values) == 1 and options.bonafide_logit:
        raise SpoofkitError(
            f"column {sheet.title(columns[0])} of {sheet.path} has one score a trial, and not two logits. Name both "
            "their columns, as in --score-column=3,4, or leave out --bonafide-logit."
        )
    if len(values) == 1:
        return _from_one_number(values[0], sheet, columns[0], options)
    if not options.bonafide_logit:
        raise SpoofkitError(
            f"{sheet.place(0)}: each cell holds two numbers, such as a classifier's logits, and their difference is "
            "the score. Say which is that of bona fide speech with --bonafide-logit=1 or --bonafide-logit=2."
        )
    are_probabilities = np.min(values) >= 0 and np.allclose(sum(values), 1, atol=0.01)
    first, second = np.log(np.maximum(values, _SUREST)) if are_probabilities else values
    return first - second if options.bonafide_logit == 1 else second - first


def _parse_number_list(cell: str) -> list[str]:
    """Return the numbers of a cell such as `[1.5, -2]`, `tensor([[1.5, -2.]])` or `1.5 -2`. Any other has none."""
    bracketed = re.fullmatch(r"(?:[\w.]*\()?[\[(]+([^\])]*)[\])].*", cell)
    if not bracketed and " " not in cell:
        return []
    parts = re.split(r"[\s,;/]+", (bracketed[1] if bracketed else cell).strip())
    return parts if all(map(is_number, parts)) else []


def _split_lists(sheet: Sheet, column: int, name_column: int) -> list[np.ndarray]:
    """Return the first number of each cell, (trials,), and any second one."""
    lists = list(map(_parse_number_list, sheet.column(column)))
    count = min(2, max(map(len, lists)))
    if odd := [row for row, numbers in enumerate(lists) if len(numbers) != count]:
        raise SpoofkitError(
            f"{sheet.place(odd[0])}: {sheet.rows[odd[0]][column]!r} is not a list of {count} numbers. "
            "Give each trial one score, or two logits."
        )
    return [_as_scores(list(cells), sheet, name_column) for cells in zip(*lists, strict=True)]


def column_of_scores(sheet: Sheet, column: int, name_column: int) -> np.ndarray:
    return _as_scores(sheet.column(column), sheet, name_column)


def _as_scores(cells: list[str], sheet: Sheet, name_column: int) -> np.ndarray:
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
