"""The options of a user's own front end, folded into one of ours, so that they travel wherever the settings do."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

from spoofkit.base.options import OptionValue, as_text, build, option_fields, read_conf
from spoofkit.base.plugins import (
    is_plugin_file,
    make_option_group,
    read_declared_options,
    refuse_taken_names,
    resolve_beside_config,
)
from spoofkit.base.recipe import conf_path
from spoofkit.features.feature_settings import FeatureSettings

_TYPE, _PACKED = "feature-type", "front-end-options"


def pack_plugin_options(lines: Sequence[OptionValue], known: Collection[str]) -> list[OptionValue]:
    """`known` are the names of all the other options. The file is not read if its options are folded already."""
    place = max((number for number, found in enumerate(lines) if found.name == _TYPE), default=-1)
    lines = [found for number, found in enumerate(lines) if found.name != _PACKED or number > place]
    if place < 0 or not is_plugin_file((named := [found for found in lines if found.name == _TYPE][-1]).text):
        return lines
    earlier = next((found for found in reversed(lines) if found.name == _PACKED and found.text), None)
    if earlier and all(found.name in known for found in lines):
        return lines
    path = Path(resolve_beside_config(named).text).absolute()
    refuse_taken_names(path, declared := read_declared_options(path), known)
    names = option_fields([group := make_option_group(declared)])
    values = json.loads(earlier.text).items() if earlier else ()
    given = [OptionValue(name.replace("_", "-"), as_text(value), named.origin) for name, value in values]
    (options,) = build([group], [*given, *(found for found in lines if found.name in names)])
    text = json.dumps(vars(options)).replace("#", r"\u0023")  # in a conf file, it would begin a comment
    others = (found for found in lines if found.name not in names)
    return [*others, named._replace(text=str(path)), OptionValue(_PACKED, text, named.origin)]


def build_front_end(lines: Sequence[OptionValue]) -> FeatureSettings:
    return build([FeatureSettings], pack_plugin_options(lines, option_fields([FeatureSettings])))[0]


def read_front_end(conf: Path) -> FeatureSettings:
    return build_front_end(read_conf(conf))


def named_front_end(named: OptionValue) -> list[OptionValue]:
    """The lines that `--features` stands for."""
    if is_plugin_file(named.text):
        return [named._replace(name=_TYPE)]
    return read_conf(conf_path("features", named.text))
