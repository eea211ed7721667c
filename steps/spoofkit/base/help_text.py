"""The text of --help."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import Field, fields, is_dataclass
from typing import Any

from spoofkit.base.options import as_text

_FIRST_HEADING = "Options (--name=value or --name value)"
_WIDTH = 118
_INDENT = 34


def _under_headings(group: Any) -> Iterator[tuple[str, Field[Any]]]:
    """A class may have HEADINGS, which names the option at which each starts. None reaches into a subclass."""
    seen = set()
    for owner in filter(is_dataclass, reversed(group.__mro__)):
        heading = _FIRST_HEADING
        for spec in fields(owner):
            if spec.name not in seen:
                seen.add(spec.name)
                heading = getattr(owner, "HEADINGS", {}).get(spec.name, heading)
                yield heading, group.__dataclass_fields__[spec.name]


def _describe(spec: Field[Any]) -> tuple[str, str]:
    """Return the flag with its default, and the help."""
    name = spec.name.replace("_", "-")
    text = spec.metadata["help"]
    if choices := spec.metadata["choices"]:
        text += f" ({', '.join(choices)})"
    default = "..." if isinstance(spec.default, tuple) else as_text(spec.default)
    return f"--{name}={default}", text


def help_text(name: str, doc: str, arguments: str, groups: Sequence[Any]) -> str:
    config = {"--config=FILE": "read options from a file, one a line; may be repeated; the command line wins"}
    sections = {_FIRST_HEADING: config}
    for group in groups:
        for heading, spec in _under_headings(group):
            sections.setdefault(heading, {}).update([_describe(spec)])
    lines = [f"Usage: {name} [options] {arguments}", "", doc.strip()]
    for heading, described in sections.items():
        lines += ["", f"{heading}:"]
        for flag, text in described.items():
            first = f"  {flag} ".ljust(_INDENT)
            lines.append(
                textwrap.fill(
                    text, _WIDTH, initial_indent=first, subsequent_indent=" " * _INDENT, break_on_hyphens=False
                )
            )
    return "\n".join(lines)
