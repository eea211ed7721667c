"""Kaldi's `--name=value` options and conf files, mapped onto frozen dataclasses."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import Field, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.base.text import read_lines

T = TypeVar("T")
COMMAND_LINE = "the command line"
_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


class OptionValue(NamedTuple):
    name: str
    text: str
    origin: str = COMMAND_LINE

    @property
    def source(self) -> str:
        """The origin without its line number."""
        return re.sub(r" line \d+$", "", self.origin)


def option(
    default: T, help: str, *, choices: Sequence[str] = (), least: float | None = None, most: float | None = None
) -> T:
    """Declare an option. Its type is that of the default, and `choices`, `least` and `most` limit its value.

    A tuple as the default means that it may be repeated, and None is a number that need not be given.
    """
    return field(default=default, metadata={"help": help, "choices": choices, "least": least, "most": most})


def option_fields(groups: Iterable[Any]) -> dict[str, Field[Any]]:
    return {spec.name.replace("_", "-"): spec for group in groups for spec in fields(group)}


def parse_option(word: str, origin: str) -> OptionValue:
    """Parse `name=value`, or a bare name for "true"."""
    name, equals, text = word.partition("=")
    return OptionValue(name.strip().lower().replace("_", "-"), text.strip() if equals else "true", origin)


def read_conf(path: Path) -> list[OptionValue]:
    assignments = []
    for number, raw in enumerate(read_lines(path), 1):
        line = raw.partition("#")[0].strip()
        if not line:
            continue
        if not line.startswith("--") or len(line[2:].partition("=")[0].split()) != 1:
            raise SpoofkitError(f"{path} line {number}: expected --name=value, found {line!r}. Fix the line.")
        assignments.append(parse_option(line[2:], f"{path} line {number}"))
    return assignments


def parse_arguments(words: Sequence[str], groups: Sequence[Any]) -> tuple[list[OptionValue], list[str]]:
    """Split a command line into assignments (those of --config files first) and positional arguments."""
    known = option_fields(groups)
    from_files: list[OptionValue] = []
    from_words: list[OptionValue] = []
    positional: list[str] = []
    pending = list(reversed(words))
    while pending:
        word = pending.pop()
        if word == "--":
            positional += reversed(pending)
            break
        if not word.startswith("--"):
            positional.append(word)
            continue
        value = parse_option(word[2:], COMMAND_LINE)
        if "=" in word:
            value = value._replace(text=word.partition("=")[2])
        elif value.name in known and isinstance(known[value.name].default, bool):
            if pending and pending[-1].lower() in ("true", "false"):
                value = value._replace(text=pending.pop())
        elif value.name in known or value.name == "config":
            if not pending or pending[-1].startswith("--"):
                raise SpoofkitError(f"{word} needs a value. Write {word}=VALUE.")
            value = value._replace(text=pending.pop())
        if value.name == "config":
            from_files += read_conf(Path(value.text))
        else:
            from_words.append(value)
    return from_files + from_words, positional


def build(groups: Sequence[Any], assignments: Iterable[OptionValue]) -> list[Any]:
    """One instance of each dataclass. Later assignments win."""
    known = option_fields(groups)
    values: dict[str, Any] = {}
    for value in assignments:
        if value.name not in known:
            hint = suggestion(f"--{value.name}", (f"--{name}" for name in known)) or " See --help."
            raise SpoofkitError(f"{value.origin}: --{value.name} is not an option here.{hint}")
        spec = known[value.name]
        if isinstance(spec.default, tuple):
            values[spec.name] = (*values.get(spec.name, ()), value.text)
        else:
            values[spec.name] = _convert(value, spec)
    return [
        group(**{spec.name: values[spec.name] for spec in fields(group) if spec.name in values}) for group in groups
    ]


def _convert(value: OptionValue, spec: Field[Any]) -> Any:
    def refuse(wanted: str) -> SpoofkitError:
        return SpoofkitError(f"{value.origin}: --{value.name} must be {wanted}, not {value.text!r}.")

    if isinstance(spec.default, bool):
        if value.text.lower() not in _BOOLEANS:
            raise refuse("true or false")
        return _BOOLEANS[value.text.lower()]
    if isinstance(spec.default, str):
        if spec.metadata["choices"] and value.text not in spec.metadata["choices"]:
            raise refuse("one of " + ", ".join(spec.metadata["choices"]))
        return value.text
    if spec.default is None and not value.text:
        return None
    whole = isinstance(spec.default, int)
    try:
        number = int(value.text) if whole else float(value.text)
    except ValueError:
        raise refuse("a whole number" if whole else "a number such as 0.5") from None
    if not whole and not math.isfinite(number):
        raise refuse("a finite number")
    if spec.metadata["least"] is not None and number < spec.metadata["least"]:
        raise refuse(f"at least {spec.metadata['least']}")
    if spec.metadata["most"] is not None and number > spec.metadata["most"]:
        raise refuse(f"at most {spec.metadata['most']}")
    return number


def as_dict(settings: Any) -> dict[str, Any]:
    return {name: getattr(settings, spec.name) for name, spec in option_fields([settings]).items()}


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def as_conf(*settings: Any) -> str:
    """Write options as a conf file. Defaults are left out, so that a new option does not make finished work stale."""
    lines = []
    for group in settings:
        for name, spec in option_fields([group]).items():
            value = getattr(group, spec.name)
            if value != spec.default or name in ("backend", "feature-type"):
                lines.append(f"--{name}={as_text(value)}\n")
    return "".join(lines)
