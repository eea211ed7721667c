"""One word of --systems or --overrides."""

import os
import re
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, concerning
from spoofkit.base._options import COMMAND_LINE, Assignment, as_text, assignment
from spoofkit.base._recipe import conf_path
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.nnet._network_settings import TrainingSettings
from spoofkit.systems import _store
from spoofkit.systems._config import Config, Overrides, resolve
from spoofkit.systems._locating import locate
from spoofkit.systems._pretrained_table import PREFIX

_RESERVED = (
    "audit",
    "conf",
    "figures",
    "log",
    "results.json",
    "results.csv",
    "results.tex",
    "RESULTS.md",
    "report.html",
)
AS_IT_IS = "train=false"


def parse_overrides(words: str) -> Overrides:
    """`CONFIG,option=value...` for each word."""
    overrides: dict[Path, list[Assignment]] = {}
    for word in words.split():
        with concerning(f"--overrides {word}"):
            name, *options = word.split(",")
            if not options:
                raise SpoofkitError("no option is given. Write CONFIG,option=value.")
            lines = [assignment(option.removeprefix("--"), f"--overrides {word}") for option in options]
            overrides.setdefault(conf_path("systems", name).resolve(), []).extend(lines)
    return overrides


def parse_system(
    specification: str, common: list[Assignment], further: Overrides | None = None, trust_code: bool = False
) -> tuple[str, Config]:
    """`[NAME=]CONFIG[,option=value...]`, where CONFIG is a name in conf/systems, a .conf file, or a trained network."""
    head, *words = specification.split(",")
    name, _, source = head.rpartition("=")
    if not source:
        raise SpoofkitError("no config is named. Write [NAME=]CONFIG[,option=value...].")
    overrides = [assignment(word.removeprefix("--"), COMMAND_LINE) for word in words if word != "train=true"]
    if any(found.name == "seed" for found in overrides):
        raise SpoofkitError("seeds are the same for all systems. Give them with --seeds.")
    if source.startswith(PREFIX) or ("/" in source and not source.endswith(".conf")):
        source = str(locate(Path(source)))
        earlier, _ = _store.read_description(Path(source))
        if earlier.backend != "nnet":
            raise SpoofkitError(
                f"{source} is not a single network, so it cannot be fine-tuned. Add ,train=false to use it as it is."
            )
        inherited = [Assignment(key, as_text(value), source) for key, value in earlier.as_dict().items()]
        inherited = [found for found in inherited if found.name != "seed"]
        config = resolve([*inherited, Assignment("init-from", source), *overrides])
        kept = set(config.own_files.values()) & set(earlier.own_files.values())
        _store.refuse_untrusted(Path(source), () if trust_code else sorted(kept))
        source = f"{Path(source).name}_tuned"
    else:
        config = resolve([Assignment("base", source), *common, *overrides], overrides=further)
    if config.backend == "nnet" and (origin := config[TrainingSettings].init_from) and not origin.startswith(PREFIX):
        config = config.replacing(TrainingSettings, init_from=os.path.abspath(origin))
    if config.backend != "fusion" and Path(config[FeatureSettings].ssl_model).is_dir():
        config = config.replacing(FeatureSettings, ssl_model=str(Path(config[FeatureSettings].ssl_model).absolute()))
    name = name or re.sub(r"[^\w.-]+", "_", "_".join([Path(source).name.removesuffix(".conf"), *words]))
    return checked_name(name, source), config


def parse_pretrained(specification: str) -> tuple[str, Path]:
    """`[NAME=]DIR,train=false`."""
    head, *words = specification.split(",")
    name, _, source = head.rpartition("=")
    if words != [AS_IT_IS]:
        raise SpoofkitError("a model that is used as it is takes no other option. Write NAME=DIR,train=false.")
    folder = locate(Path(source).expanduser()).absolute()
    return checked_name(name or re.sub(r"[^\w.-]+", "_", folder.name), source), folder


def checked_name(name: str, source: str) -> str:
    if name in _RESERVED or name != _store.system_of(name) or re.search(r"^[.-]|[/+]", name):
        raise SpoofkitError(f"{name} cannot name a model directory. Choose a plain name, such as NAME={source}.")
    return name
