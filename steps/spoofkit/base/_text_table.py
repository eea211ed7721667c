"""Tables on a terminal."""

from collections.abc import Sequence
from typing import NamedTuple


def aligned(cells: Sequence[str], widths: Sequence[int], gap: str = "  ") -> str:
    """One row. A negative width aligns its cell to the left."""
    pairs = zip(cells, widths, strict=True)
    return gap.join(cell.ljust(-width) if width < 0 else cell.rjust(width) for cell, width in pairs).rstrip()


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str = ""

    def as_text(self) -> str:
        first, *others = (max(map(len, column)) for column in zip(self.headings, *self.rows, strict=True))
        rows = self.headings, ["-" * width for width in (first, *others)], *self.rows
        return "\n".join([self.title, *(aligned(row, (-first, *others)) for row in rows)])
