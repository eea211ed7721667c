"""Tables whose rows end in a list of any length, such as the spoofed stretches of a recording."""

import re

from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import parse_label

_MOST_HEADER_ROWS = 3
_WIDTHS_OF_ANY_LIST = 3  # with fewer, the odd rows may as well be slips


def _form(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"[\d.]+", "9", cell))


def _list_start(body: list[list[str]], label_column: int) -> int | None:
    """Return the first column of the lists, or None if the longer rows do not end in one."""
    widths = set(map(len, body))
    least = min(widths)
    items = [cell for row in body for cell in row[least:]]
    forms = set(map(_form, items))
    are_alike = len(forms) == 1 and "9" in min(forms) and not any(map(is_number, items))
    if are_alike and least - 1 > label_column and all(_form(row[least - 1]) in forms for row in body):
        return least - 1
    return least if are_alike or len(widths) >= _WIDTHS_OF_ANY_LIST else None


def join_trailing_lists(rows: list[list[str]]) -> list[list[str]]:
    """Make one cell of each row's list. That is safe only where the labels show that no earlier field has moved."""
    if len(set(map(len, rows))) == 1:
        return rows
    label_column = next((column for column, cell in enumerate(rows[-1]) if column and parse_label(cell)), None)
    if label_column is None:
        return rows
    has_label = [len(row) > label_column and bool(parse_label(row[label_column])) for row in rows]
    first = has_label.index(True)
    body = rows[first:]
    if first > _MOST_HEADER_ROWS or not all(has_label[first:]) or len(set(map(len, body))) == 1:
        return rows
    start = _list_start(body, label_column)
    if start is None:
        return rows
    return [[*row[:start], " ".join(row[start:])] if len(row) >= start else row for row in rows]
