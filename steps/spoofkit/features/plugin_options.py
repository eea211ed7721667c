"""The options of a user's own front end, packed into one of ours, so that they travel with the settings."""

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
from spoofkit.features.settings import FeatureSettings

_TYPE = "feature-type"
_PACKED = "front-end-options"


def pack_plugin_options(lines: Sequence[OptionValue], known: Collection[str]) -> list[OptionValue]:
    """Replace the options that a user's front end declares by one --front-end-options.

    `known` are the names of all the other options. The file is not read if its options are packed already.
    """
    type_indices = [index for index, line in enumerate(lines) if line.name == _TYPE]
    if not type_indices:
        return list(lines)
    feature_type = lines[type_indices[-1]]
    # Options that were packed before the last --feature-type belong to another front end.
    lines = [line for index, line in enumerate(lines) if line.name != _PACKED or index > type_indices[-1]]
    if not is_plugin_file(feature_type.text):
        return lines
    packed = [line.text for line in lines if line.name == _PACKED and line.text]
    if packed and all(line.name in known for line in lines):
        return lines

    path = Path(resolve_beside_config(feature_type).text).absolute()
    declared = read_declared_options(path)
    refuse_taken_names(path, declared, known)
    group = make_option_group(declared)
    names = option_fields([group])

    earlier = json.loads(packed[-1]) if packed else {}
    values = [OptionValue(name.replace("_", "-"), as_text(earlier[name]), feature_type.origin) for name in earlier]
    values += [line for line in lines if line.name in names]
    (options,) = build([group], values)
    text = json.dumps(vars(options)).replace("#", r"\u0023")  # in a conf file, it would begin a comment
    others = [line for line in lines if line.name not in names]
    return [*others, feature_type._replace(text=str(path)), OptionValue(_PACKED, text, feature_type.origin)]


def build_front_end(lines: Sequence[OptionValue]) -> FeatureSettings:
    return build([FeatureSettings], pack_plugin_options(lines, option_fields([FeatureSettings])))[0]


def read_front_end(conf: Path) -> FeatureSettings:
    return build_front_end(read_conf(conf))


def named_front_end(named: OptionValue) -> list[OptionValue]:
    """The lines that `--features` stands for."""
    if is_plugin_file(named.text):
        return [named._replace(name=_TYPE)]
    return read_conf(conf_path("features", named.text))
