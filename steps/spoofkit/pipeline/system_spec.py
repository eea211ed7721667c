"""One word of --systems or --overrides."""

import os
import re
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.base.options import COMMAND_LINE, OptionValue, as_text, parse_option
from spoofkit.base.recipe import conf_path
from spoofkit.base.sweeps import as_folder_name
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.config import Config, Overrides, resolve
from spoofkit.models.model_dir import ModelDir, system_of
from spoofkit.nnet.settings import TrainingSettings
from spoofkit.pretrained.names import locate
from spoofkit.pretrained.table import PREFIX

_RESERVED = (
    "audit",
    "conf",
    "figures",
    "log",
    "results.json",
    "results.csv",
    "groups.csv",
    "results.tex",
    "RESULTS.md",
    "report.html",
)
NO_TRAINING = "train=false"


def parse_overrides(words: str) -> Overrides:
    """`CONFIG,option=value...` for each word."""
    overrides: dict[Path, list[OptionValue]] = {}
    for word in words.split():
        with error_context(f"--overrides {word}"):
            name, *options = word.split(",")
            if not options:
                raise SpoofkitError("no option is given. Write CONFIG,option=value.")
            lines = [parse_option(option.removeprefix("--"), f"--overrides {word}") for option in options]
            overrides.setdefault(conf_path("systems", name).resolve(), []).extend(lines)
    return overrides


def parse_system(
    specification: str, common: list[OptionValue], overrides: Overrides | None = None, trust_code: bool = False
) -> tuple[str, Config]:
    """Parse `[NAME=]CONFIG[,option=value...]`. CONFIG is a name in conf/systems, a .conf file, or a trained network."""
    head, *words = specification.split(",")
    name, _, source = head.rpartition("=")
    if not source:
        raise SpoofkitError("no config is named. Write [NAME=]CONFIG[,option=value...].")
    options = [parse_option(word.removeprefix("--"), COMMAND_LINE) for word in words if word != "train=true"]
    if any(option.name == "seed" for option in options):
        raise SpoofkitError("seeds are the same for all systems. Give them with --seeds.")

    is_model = source.startswith(PREFIX) or ("/" in source and not source.endswith(".conf"))
    if is_model:
        model = locate(source)
        config = _fine_tuning_config(model, options, trust_code)
        source = f"{model.path.name}_tuned"
    else:
        config = resolve([OptionValue("base", source), *common, *options], overrides=overrides)
    if not name:
        stem = Path(source).name.removesuffix(".conf")
        name = as_folder_name("_".join([stem, *words]))
    return checked_name(name, source), _with_absolute_paths(config)


def _fine_tuning_config(model: ModelDir, options: list[OptionValue], trust_code: bool) -> Config:
    if not model.config.is_network or model.metadata.is_exported:
        raise SpoofkitError(
            f"{model} is exported or is not a single network, so it cannot be fine-tuned. "
            "Add ,train=false to use it as it is."
        )
    stored = model.config.as_dict()
    inherited = [OptionValue(name, as_text(value), str(model)) for name, value in stored.items() if name != "seed"]
    config = resolve([*inherited, OptionValue("init-from", str(model.path)), *options])
    if not trust_code:
        model.refuse_untrusted(sorted(set(config.plugin_files.values()) & set(model.plugin_files)))
    return config


def _with_absolute_paths(config: Config) -> Config:
    """Make the folders of the initial weights and of the encoder absolute, since jobs run in another folder."""
    if config.is_fusion:
        return config
    init_from = config[TrainingSettings].init_from if config.is_network else ""
    if init_from and not init_from.startswith(PREFIX):
        config = config.replacing(TrainingSettings, init_from=os.path.abspath(init_from))
    encoder = Path(config[FeatureSettings].ssl_model)
    if encoder.is_dir():
        config = config.replacing(FeatureSettings, ssl_model=str(encoder.absolute()))
    return config


def as_finished_model(word: str) -> str:
    head, *options = word.split(",")
    if set(options) - {NO_TRAINING}:
        raise SpoofkitError(f"{word}: each model is taken as it is here. Write [NAME=]MODEL_DIR or pretrained:NAME.")
    return f"{head},{NO_TRAINING}"


def parse_pretrained(specification: str) -> tuple[str, Path]:
    """`[NAME=]DIR,train=false`."""
    head, *words = specification.split(",")
    name, _, source = head.rpartition("=")
    if words != [NO_TRAINING]:
        raise SpoofkitError("a model that is used as it is takes no other option. Write NAME=DIR,train=false.")
    folder = locate(Path(source).expanduser()).path.absolute()
    return checked_name(name or as_folder_name(folder.name), source), folder


def checked_name(name: str, source: str) -> str:
    if name in _RESERVED or name != system_of(name) or re.search(r"^[.-]|[/+]", name):
        raise SpoofkitError(f"{name} cannot name a model directory. Choose a plain name, such as NAME={source}.")
    return name
