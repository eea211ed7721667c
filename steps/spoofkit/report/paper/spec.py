"""A paper's data file: what to run, and its tables and figures with the published values (docs/tables.md)."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, get_args, get_origin

from spoofkit.base.errors import SpoofkitError, error_context, suggestion
from spoofkit.base.recipe import conf_folders, conf_path
from spoofkit.base.text import read_lines
from spoofkit.scoring.metric_table import METRICS, MetricSpec

MEASURES = METRICS | {
    "gap": MetricSpec("EER − dev EER", "", is_rate=True),
    "accuracy": MetricSpec("accuracy", "", is_rate=True),
}
FIGURE_KINDS = ("attention", "spectra", "sweep", "loss", "activation", "initial_activations")
PARAMETERS = "parameters"  # a column of its own
OVERALL = ("mean", "pooled")  # each stands for all the test sets, in the place of one set's name
_SUFFIX = ".toml"
_NO_FIGURE = "-"
_TYPE_WORDS = {str: "text in quotes", int: "a whole number", list: "a list in [ ]", dict: "a table of keys"}


def _check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise SpoofkitError(f"{name!r} cannot name a file. Use letters, digits and _.")


@dataclass(frozen=True)
class PaperRow:
    """Without a system it is quoted, and without figures too it is a heading."""

    label: str
    system: str = ""
    published: list[Decimal | None] = field(default_factory=list)
    latex: str = ""  # raw LaTeX, which stands for the label in a .tex file
    source: str = ""  # of figures that the paper took from elsewhere
    also: list[str] = field(default_factory=list)  # other systems beside which a plain report shows these figures


@dataclass(frozen=True)
class PaperTable:
    name: str
    title: str
    columns: list[str]
    rows: list[PaperRow]
    note: str = ""
    chosen_by: str = ""  # the column whose best row is bold; without one, the best of each column is

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.chosen_by not in ("", *self.columns):
            raise SpoofkitError(f"chosen_by names {self.chosen_by!r}, which is not among the columns. Add it to them.")
        for column in self.columns:
            words = column.split()
            is_measure = len(words) == 2 and words[1] in MEASURES and (words[0] != "pooled" or words[1] == "eer")
            if column != PARAMETERS and not is_measure:
                raise SpoofkitError(
                    f"{column!r} is no column. Write a set or `mean`, and then one of {', '.join(MEASURES)}; "
                    f"or write `pooled eer` or `{PARAMETERS}`."
                )
        for row in self.rows:
            if len(row.published) not in (0, len(self.columns)):
                raise SpoofkitError(
                    f"the row {row.label!r} has {len(row.published)} figures for {len(self.columns)} columns. "
                    f'Write "{_NO_FIGURE}" where the paper has none.'
                )

    @property
    def sets(self) -> list[str]:
        names = dict.fromkeys(column.split()[0] for column in self.columns)
        return [name for name in names if name not in (PARAMETERS, *OVERALL)]

    @property
    def has_published_figures(self) -> bool:
        return any(figure is not None for row in self.rows for figure in row.published)


@dataclass(frozen=True)
class PaperFigure:
    name: str
    title: str
    kind: str
    systems: dict[str, str] = field(default_factory=dict)  # by label

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.kind not in FIGURE_KINDS or not (self.systems or self.kind == "initial_activations"):
            raise SpoofkitError(f"a figure needs systems, and a kind from {', '.join(FIGURE_KINDS)}.")


@dataclass(frozen=True)
class PaperSet:
    name: str
    corpus: str = ""
    how: str = "Prepare it in WORK/data with local/prepare_data.py, and repeat this run."


@dataclass(frozen=True)
class Paper:
    recipe: str
    tables: list[PaperTable]
    source: str = ""
    title: str = ""
    prepare_opts: str = ""
    corpus: str = ""
    seeds: int = 1
    systems: dict[str, str] = field(default_factory=dict)
    test_sets: list[PaperSet] = field(default_factory=list)
    figures: list[PaperFigure] = field(default_factory=list)

    def __post_init__(self) -> None:
        names = [*(table.name for table in self.tables), *(figure.name for figure in self.figures)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise SpoofkitError(f"two tables or figures are named {twice[0]}. Rename one.")
        if self.seeds < 1:
            raise SpoofkitError("seeds is the number of runs of each system. Make it 1 or more.")

    @property
    def extra_sets(self) -> dict[str, PaperSet]:
        named = {name: PaperSet(name) for table in self.tables for name in table.sets if name not in ("dev", "eval")}
        return named | {test_set.name: test_set for test_set in self.test_sets}

    def specifications(self) -> Iterator[str]:
        """The words of --systems."""
        names = [row.system for table in self.tables for row in table.rows if row.system]
        names += [name for figure in self.figures for name in figure.systems.values()]
        for name in dict.fromkeys([*names, *self.systems]):
            yield f"{name}={self.systems[name]}" if name in self.systems else name


def _convert(value: Any, kind: Any) -> Any:
    if kind == Decimal | None:
        if value != _NO_FIGURE and not (type(value) in (int, Decimal) and Decimal(value).is_finite()):
            raise SpoofkitError(f'{value!r} is no figure. Write a number such as 8.99, or "{_NO_FIGURE}".')
        return None if value == _NO_FIGURE else Decimal(value)
    form = dict if is_dataclass(kind) else get_origin(kind) or kind
    if type(value) is not form:
        raise SpoofkitError(f"expected {_TYPE_WORDS[form]}, and found {str(value)[:40]}. Fix it.")
    if form is list:
        return [_convert_at(f"item {number}", item, get_args(kind)[0]) for number, item in enumerate(value, 1)]
    if not is_dataclass(kind):
        return {key: _convert_at(key, item, str) for key, item in value.items()} if form is dict else value
    known = {spec.name: spec for spec in fields(kind)}
    for key in value.keys() - known.keys():
        raise SpoofkitError(f"there is no key {key}.{suggestion(key, known) or ' See docs/tables.md.'}")
    for key, spec in known.items():
        if key not in value and spec.default is MISSING and spec.default_factory is MISSING:
            raise SpoofkitError(f"the key {key} is missing. Add it.")
    return kind(**{key: _convert_at(key, item, known[key].type) for key, item in value.items()})  # type: ignore[operator]


def _convert_at(place: str, value: Any, kind: Any) -> Any:
    with error_context(place):
        return _convert(value, kind)


def paper_path(name: str) -> Path:
    return conf_path("papers", name, _SUFFIX).absolute()


def read_paper(name: str) -> Paper:
    """`name` is a .toml file, or the name of one in conf/papers."""
    path = paper_path(name)
    try:
        content = tomllib.loads("\n".join(read_lines(path)), parse_float=Decimal)  # it keeps the paper's digits
    except tomllib.TOMLDecodeError as error:
        raise SpoofkitError(f"{path} is not valid TOML: {error}. Fix that line.") from error
    paper: Paper = _convert_at(str(path), content, Paper)
    for system, specification in paper.systems.items():
        if (conf := specification.split(",")[0]).endswith(".conf") and (path.parent / conf).is_file():
            paper.systems[system] = f"{path.parent}/{specification}"
    return paper


def all_papers() -> list[Paper]:
    names = {path.stem for folder in conf_folders("papers") for path in folder.glob(f"*{_SUFFIX}")}
    return list(map(read_paper, sorted(names)))
