"""What all figures share: colours, panels, legends and saving."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_bytes

# Okabe and Ito's colours, which colour-blind readers can tell apart. Each also has its own line style.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
BLACK = "#000000"
LINES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes}
    for colour, dashes in zip(
        (BLACK, BLUE, ORANGE, GREEN, VERMILION, PURPLE),
        ("-", "--", "-", "-.", ":", (0, (6, 1, 1, 1, 1, 1))),
        strict=True,
    )
]
_LONGEST_LABEL = 34

matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # a label such as $x_1$ is text
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    }
)


def shorten(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"


def make_panels(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(columns * width, 4.5), rows * height + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_on_top(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf", "svg"):
        raise SpoofkitError(f"cannot tell the format of {path}. End its name in .png, .pdf or .svg.")
    write_bytes(path, render(figure, kind))


def add_warning(figure: Figure, warning: str) -> Figure:
    """Write on the figure itself, since it gets shown without its page."""
    if warning:
        figure.supxlabel(textwrap.fill(warning, 80), color="firebrick", fontsize="small")
    return figure


def render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in a script that the font lacks
        figure.savefig(content, format=kind, dpi=100 if kind == "png" else 200)
    return content.getvalue()
