"""A word of --systems with braces, such as `mine=tdnn_relu,dropout={0,0.1}`, stands for one system for each value."""

import re
from itertools import product
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError

_BRACES = re.compile(r"\{([^{}]*,[^{}]*)\}")  # as in a shell, braces without a comma are plain text


class SweepPoint(NamedTuple):
    system: str
    values: tuple[str, ...]
    word: str  # of --systems, without braces


class Sweep(NamedTuple):
    name: str
    options: list[str]  # one for each pair of braces
    points: list[SweepPoint]


def as_folder_name(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text)


def parse_sweep(word: str) -> Sweep | None:
    """Return the product of a word's braces, or None if it has none."""
    matches = list(_BRACES.finditer(word))
    if not matches:
        return None
    head = _BRACES.sub("sweep", word).split(",")[0]
    given_name, _, config = head.rpartition("=")
    name = given_name or as_folder_name(Path(config).name.removesuffix(".conf"))
    if given_name and not word.startswith(f"{given_name}="):
        raise SpoofkitError(f"{word}: the name of a system cannot be swept. Put the braces around an option's values.")
    options = []
    for match in matches:
        _, *earlier = _BRACES.sub("", word[: match.start()]).split(",")
        options.append(earlier[-1].removeprefix("--").partition("=")[0] if earlier else "config")
    choices = [match[1].split(",") for match in matches]
    points = []
    for values in product(*choices):
        texts = _BRACES.split(word.removeprefix(f"{given_name}=") if given_name else word)
        texts[1::2] = values
        labels = (f"{option}_{value}" for option, value in zip(options, values, strict=True))
        system = as_folder_name("_".join([name, *labels]))
        points.append(SweepPoint(system, values, f"{system}={''.join(texts)}"))
    if len({point.system for point in points}) < len(points):
        raise SpoofkitError(f"{word}: two of its values are the same, or give one name. Leave one out.")
    return Sweep(name, options, points)
