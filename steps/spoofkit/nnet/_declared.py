"""The options that architectures declare in their own files.

They are read from the text of the file. So planning does not wait for torch, and reading a model runs none of its code.
"""

import ast
from dataclasses import fields, make_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from spoofkit.base._errors import SpoofkitError, suggestion
from spoofkit.base._options import option

_FOLDER = Path(__file__).parent / "_architectures"
ARCHITECTURES = sorted(path.stem for path in _FOLDER.glob("[!_]*.py"))


class ArchitectureOptions:
    """The base of the dataclasses that `options_group` makes."""


def is_own_file(architecture: str) -> bool:
    return architecture.endswith(".py")


def check_architecture(architecture: str) -> None:
    if not is_own_file(architecture) and architecture not in ARCHITECTURES:
        hint = suggestion(architecture, ARCHITECTURES)
        raise SpoofkitError(
            f"--architecture must be a .py file or one of {', '.join(ARCHITECTURES)}, not {architecture!r}.{hint}"
        )


def declared_in(path: Path) -> dict[str, Any]:
    """A dataclass field for each `NAME = option(...)` in a class of the file."""
    if not path.is_file():
        raise SpoofkitError(f"there is no {path}. Give --architecture the path of your network's file.")
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError) as error:
        place = f" line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise SpoofkitError(f"{path}{place} is not valid Python: {error.args[0]}. Mend it.") from error
    lines = (line for node in ast.walk(tree) if isinstance(node, ast.ClassDef) for line in node.body)
    found = {}
    for line in lines:
        match line:
            case ast.Assign(
                [ast.Name(name)], ast.Call(ast.Name("option") | ast.Attribute(attr="option")) as call
            ) | ast.AnnAssign(ast.Name(name), _, ast.Call(ast.Name("option") | ast.Attribute(attr="option")) as call):
                found[name] = _field(name, call, f"{path} line {line.lineno}")
    return found


def _field(name: str, call: ast.Call, place: str) -> Any:
    try:
        keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        field = option(*map(ast.literal_eval, call.args), **keywords)
        if isinstance(field.default, bool | int | float | str) and name.islower() and not name.startswith("_"):
            return field
    except (TypeError, ValueError):
        pass
    raise SpoofkitError(
        f"{place}: an option needs a name in lower case, and a plain number, text or truth value as its default. "
        'Write it as in hidden = option(64, "what it sets", least=1).'
    )


def _group(fields: dict[str, Any]) -> type:
    specs = [(name, type(field.default), field) for name, field in fields.items()]
    return make_dataclass("ArchitectureOptions", specs, bases=(ArchitectureOptions,), frozen=True)


def _built_in() -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for architecture in ARCHITECTURES:
        for name, field in declared_in(_FOLDER / f"{architecture}.py").items():
            label = f"{architecture}, " if name in fields else f"{architecture}: "
            fields[name] = option(
                field.default, **{**field.metadata, "help": label + fields.get(name, field).metadata["help"]}
            )
    return fields


@cache
def _built_in_group() -> type:
    return _group(_built_in())


def options_group(own_file: Path | None = None) -> type:
    """Those of all our architectures, since a config may change the architecture of its base, and those of the file."""
    return _group(_built_in() | declared_in(own_file)) if own_file else _built_in_group()


def foreign_options(architecture: str) -> set[str]:
    """Those that neither this architecture of ours declares, nor one that it builds on."""
    text = (_FOLDER / f"{architecture}.py").read_text()
    related = (name for name in ARCHITECTURES if name == architecture or f"._architectures.{name} " in text)
    own = {option for name in related for option in declared_in(_FOLDER / f"{name}.py")}
    return {spec.name.replace("_", "-") for spec in fields(_built_in_group()) if spec.name not in own}
