"""Turning the weights that authors published into a model directory."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from spoofkit.backends.network_backend import build_system_network
from spoofkit.base.atomic_dir import is_empty_dir
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked
from spoofkit.base.options import COMMAND_LINE, parse_option
from spoofkit.base.tensors import Arrays, add_prefix
from spoofkit.features.feature_settings import FeatureSettings
from spoofkit.jobs.digests import digest_of
from spoofkit.nnet.network import state_as_arrays
from spoofkit.systems.config import Config, resolve
from spoofkit.systems.front_end import feature_dim
from spoofkit.systems.model_dir import ModelDir
from spoofkit.systems.model_metadata import ModelMetadata
from spoofkit.systems.pretrained_table import PRETRAINED
from spoofkit.training import state_dict_converters

_WHERE = "Give one of the files that `spoofkit models` lists, or the folder of a Hugging Face audio classifier."


def _read(path: Path) -> dict[str, Tensor]:
    with open(path, "rb") as stream, warnings.catch_warnings(action="ignore"):
        try:
            stored = torch.load(stream, map_location="cpu", weights_only=True)
        except Exception as error:  # a damaged file can end in nearly any
            cause = (
                "a zip archive, to be unpacked first"
                if path.suffix == ".zip"
                else "damaged, or holds more than tensors"
            )
            raise SpoofkitError(f"{path} is {cause}. None of it was run. {_WHERE}") from error
    stored = stored.get("state_dict", stored) if isinstance(stored, Mapping) else None
    if not isinstance(stored, Mapping) or not all(isinstance(value, Tensor) for value in stored.values()):
        raise SpoofkitError(f"{path} is not a plain table of weights. {_WHERE}")
    return {str(name).removeprefix("module."): value for name, value in stored.items()}


def import_weights(path: Path, folder: Path) -> str:
    """Returns the name of the pretrained model whose network the file fits."""
    state_dict = _read(path)
    for name, model in PRETRAINED.items():
        words = f"base={model.options},attack-type={model.attack_type}".split(",")
        config = resolve(parse_option(word, COMMAND_LINE) for word in words)
        feat_dim = feature_dim(config[FeatureSettings])
        with torch.random.fork_rng(devices=[]):
            network = build_system_network(config, feat_dim)
        try:
            converted = getattr(state_dict_converters, model.converter)(dict(state_dict))
            network.load_state_dict({"input_mean": network.input_mean, "input_scale": network.input_scale} | converted)
        except (KeyError, RuntimeError):
            continue
        write_imported(folder, config, add_prefix("network", state_as_arrays(network)), digest_of(path), feat_dim)
        return name
    raise SpoofkitError(f"{path} does not hold the weights of a network that we know. {_WHERE}")


def write_imported(
    folder: Path, config: Config, weights: Arrays, source_sha256: str, feat_dim: int, *encoder_parts: Any
) -> None:
    """Write an imported model. Each of `encoder_parts` is an object of transformers that saves its own files."""
    target = ModelDir(folder)
    is_same_file = target.exists() and target.metadata.imported_sha256 == source_sha256
    if is_same_file and target.config.as_conf() == config.as_conf():
        target.verify_files()
        log.info(f"{folder} holds these weights already")
        return
    if not is_empty_dir(folder):
        raise SpoofkitError(f"{folder} exists and is not empty. Name a new folder.")
    with locked(folder), target.replacing() as new:
        new.write_weights(weights)
        for part in encoder_parts:
            part.save_pretrained(new.encoder_dir)
        bandwidth = config[FeatureSettings].high_freq_hz
        new.write_metadata(config, ModelMetadata(feat_dim=feat_dim, bandwidth=bandwidth, imported_sha256=source_sha256))
