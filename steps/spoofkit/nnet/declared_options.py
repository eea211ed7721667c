"""The options that architectures and losses declare in their own files."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from spoofkit.base.options import option
from spoofkit.base.plugins import make_option_group, read_declared_options

_FOLDER = Path(__file__).parent
_FILES = {
    kind: {path.stem: path for path in sorted(_FOLDER.glob(f"{folder}/[!_]*.py"))}
    for kind, folder in (("architecture", "architectures"), ("loss", "losses"))
}
ARCHITECTURES, LOSSES = map(list, _FILES.values())


class DeclaredOptions:
    """The base of the dataclasses that `options_group` makes."""


def _built_in() -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for owner, path in (pair for files in _FILES.values() for pair in files.items()):
        for name, field in read_declared_options(path).items():
            label = f"{owner}, " if name in fields else f"{owner}: "
            fields[name] = option(
                field.default, **{**field.metadata, "help": label + fields.get(name, field).metadata["help"]}
            )
    return fields


@cache
def _built_in_group() -> type:
    return make_option_group(_built_in(), DeclaredOptions)


def options_group(own: Mapping[str, Any] | None = None) -> type:
    """Those of all our files, since a config may change the architecture of its base, and the user's own."""
    return make_option_group(_built_in() | dict(own), DeclaredOptions) if own else _built_in_group()


def options_of(kind: str, name: str) -> set[str]:
    """Those of one architecture or loss of ours, and of any that it builds on."""
    files = _FILES[kind]
    text = files[name].read_text() if name in files else ""
    related = (path for other, path in files.items() if other == name or f".{path.parent.name}.{other} " in text)
    return {option.replace("_", "-") for path in related for option in read_declared_options(path)}


def all_declared() -> set[str]:
    return {spec.name.replace("_", "-") for spec in fields(_built_in_group())}
