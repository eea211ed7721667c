"""The options that architectures and losses declare in their own files."""

import ast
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

    HEADINGS = {"variant": "Options of single architectures", "am_scale": "Options of single losses"}


def _built_in() -> dict[str, Any]:
    """Return every declared option of ours, with the names of its owners before its help."""
    fields: dict[str, Any] = {}
    for owner, path in (_FILES["architecture"] | _FILES["loss"]).items():
        for name, field in read_declared_options(path).items():
            label = f"{owner}, " if name in fields else f"{owner}: "
            help_text = label + fields.get(name, field).metadata["help"]
            fields[name] = option(field.default, **{**field.metadata, "help": help_text})
    return fields


@cache
def _built_in_group() -> type:
    return make_option_group(_built_in(), DeclaredOptions)


def options_group(own: Mapping[str, Any] | None = None) -> type:
    """Make a dataclass of the user's options and of all ours, since a config may change its architecture."""
    return make_option_group(_built_in() | dict(own), DeclaredOptions) if own else _built_in_group()


def _base_class_modules(path: Path) -> set[str]:
    """Return the modules from which the file imports the bases of its classes."""
    tree = ast.parse(path.read_bytes())
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    bases = {base.id for node in classes for base in node.bases if isinstance(base, ast.Name)}
    imports = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
    return {node.module or "" for node in imports if any((name.asname or name.name) in bases for name in node.names)}


def options_of(kind: str, name: str) -> set[str]:
    """Return the options of one architecture or loss of ours, with those that it inherits."""
    path = _FILES[kind].get(name)
    if path is None:
        return set()
    options = {declared.replace("_", "-") for declared in read_declared_options(path)}
    for module in _base_class_modules(path):
        package, _, parent = module.rpartition(".")
        if package == f"{__package__}.{path.parent.name}":
            options |= options_of(kind, parent)
    return options


def all_declared() -> set[str]:
    return {spec.name.replace("_", "-") for spec in fields(_built_in_group())}
