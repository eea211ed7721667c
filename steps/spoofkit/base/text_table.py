"""Tables on a terminal."""

from collections.abc import Sequence
from itertools import groupby, islice
from typing import NamedTuple


def align_row(cells: Sequence[str], widths: Sequence[int], gap: str = "  ") -> str:
    """One row. A negative width aligns its cell to the left."""
    pairs = zip(cells, widths, strict=True)
    return gap.join(cell.ljust(-width) if width < 0 else cell.rjust(width) for cell, width in pairs).rstrip()


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str = ""
    name: str = ""  # of its own file, and of its label in LaTeX
    bold: Sequence[Sequence[int]] = ()  # the row and the column of each bold cell
    latex_labels: Sequence[str] = ()  # for each row, any raw LaTeX that stands for its first cell
    warning: str = ""  # about all its figures; every form of the table carries it

    @property
    def full_note(self) -> str:
        return f"{self.warning} {self.note}".strip()

    def is_bold(self, row: int, column: int) -> bool:
        return [row, column] in map(list, self.bold)

    def short_headings(self) -> list[str]:
        return [heading.rpartition(": ")[2] for heading in self.headings]

    def heading_groups(self) -> list[tuple[str, int]]:
        """Headings of the form `GROUP: NAME` stand under their group. Each group, with its number of columns."""
        names = [heading.rpartition(": ")[0] for heading in self.headings]
        return [(name, len(list(same))) for name, same in groupby(names)] if any(names) else []

    def as_text(self) -> str:
        headings = self.short_headings()
        widths = [max(map(len, column)) for column in zip(headings, *self.rows, strict=True)]
        lines = [self.title]

        remaining = iter(widths)
        groups = []
        for name, count in self.heading_groups():
            gaps = 2 * (count - 1)
            groups.append(name.center(sum(islice(remaining, count)) + gaps))
        if groups:
            lines.append("  ".join(groups).rstrip())

        rule = ["-" * width for width in widths]
        aligned_widths = [-widths[0], *widths[1:]]
        lines += [align_row(row, aligned_widths) for row in (headings, rule, *self.rows)]
        return "\n".join(lines)
