"""The options of a user's own front end, folded into one of ours, so that they travel wherever the settings do."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

from spoofkit.base.options import Assignment, as_text, build, option_fields, read_conf
from spoofkit.base.plugins import beside_its_config, declared_in, group_of, is_own_file, refuse_taken_names
from spoofkit.base.recipe import conf_path
from spoofkit.features.feature_settings import FeatureSettings

_TYPE, _FOLDED = "feature-type", "front-end-options"


def folded(lines: Sequence[Assignment], known: Collection[str]) -> list[Assignment]:
    """`known` are the names of all the other options. The file is not read if its options are folded already."""
    place = max((number for number, found in enumerate(lines) if found.name == _TYPE), default=-1)
    lines = [found for number, found in enumerate(lines) if found.name != _FOLDED or number > place]
    if place < 0 or not is_own_file((named := [found for found in lines if found.name == _TYPE][-1]).text):
        return lines
    earlier = next((found for found in reversed(lines) if found.name == _FOLDED and found.text), None)
    if earlier and all(found.name in known for found in lines):
        return lines
    path = Path(beside_its_config(named).text).absolute()
    refuse_taken_names(path, declared := declared_in(path), known)
    names = option_fields([group := group_of(declared)])
    values = json.loads(earlier.text).items() if earlier else ()
    given = [Assignment(name.replace("_", "-"), as_text(value), named.origin) for name, value in values]
    (options,) = build([group], [*given, *(found for found in lines if found.name in names)])
    text = json.dumps(vars(options)).replace("#", r"\u0023")  # in a conf file, it would begin a comment
    others = (found for found in lines if found.name not in names)
    return [*others, named._replace(text=str(path)), Assignment(_FOLDED, text, named.origin)]


def front_end_of(lines: Sequence[Assignment]) -> FeatureSettings:
    return build([FeatureSettings], folded(lines, option_fields([FeatureSettings])))[0]


def read_front_end(conf: Path) -> FeatureSettings:
    return front_end_of(read_conf(conf))


def named_front_end(named: Assignment) -> list[Assignment]:
    """The lines that `--features` stands for."""
    if is_own_file(named.text):
        return [named._replace(name=_TYPE)]
    return read_conf(conf_path("features", named.text))
