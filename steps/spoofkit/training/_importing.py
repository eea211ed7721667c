"""Turning the weights that AASIST's authors released into a model directory."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from spoofkit.backends._network_backend import network_of
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import locked
from spoofkit.base._folders import is_vacant
from spoofkit.base._options import Assignment
from spoofkit.base._tensors import prefixed, save_arrays
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._digests import digest_of
from spoofkit.nnet._network import weights_of
from spoofkit.systems import _store
from spoofkit.systems._config import resolve

_SYSTEM_BY_CHANNELS = {64: "aasist", 24: "aasist_l"}
_UNUSED = re.compile(r"encoder\.\d\.0\.bn1\.")
_ATTENTION = {"att_proj": "pair", "proj_with_att": "attended", "proj_without_att": "own", "att_weight": "columns"}
# From the authors' names to ours. All are applied, in this order.
_RENAMING = (
    (r"^first_bn", "stem.1"),
    (r"^encoder\.(\d)\.0\.conv1", r"blocks.\1.branch.0"),
    (r"^encoder\.(\d)\.0\.bn2", r"blocks.\1.branch.1"),
    (r"^encoder\.(\d)\.0\.conv2", r"blocks.\1.branch.3"),
    (r"^encoder\.(\d)\.0\.conv_downsample", r"blocks.\1.shortcut"),
    (r"^pos_S", "band_positions"),
    (r"^out_layer", "output"),
    (r"^GAT_layer_([ST])", r"<\1>.0"),
    (r"^pool_([ST])\.proj", r"<\1>.1.relevance"),
    (r"^pool_h([ST])(\d)\.proj", r"branches.<\2>.<\1>_pool.relevance"),
    (r"^master(\d)", r"branches.<\1>.master"),
    (r"^HtrgGAT_layer_ST(\d)1", r"branches.<\1>.first.graph"),
    (r"^HtrgGAT_layer_ST(\d)2", r"branches.<\1>.second.graph"),
    (r"graph\.proj_type1", "<T>"),
    (r"graph\.proj_type2", "<S>"),
    *((rf"graph\.{theirs}M\b", f"master.{ours}") for theirs, ours in _ATTENTION.items()),
    *((rf"\b{theirs}\b", f"attention.{ours}") for theirs, ours in _ATTENTION.items()),
    (r"\.bn\.", ".norm."),
    *(("<S>", "spectral"), ("<T>", "temporal"), ("<1>", "0"), ("<2>", "1")),
)
_WHERE = "Give AASIST.pth or AASIST-L.pth, from models/weights of github.com/clovaai/aasist."


def _read(path: Path) -> dict[str, Tensor]:
    with open(path, "rb") as stream, warnings.catch_warnings(action="ignore"):
        try:
            stored = torch.load(stream, map_location="cpu", weights_only=True)
        except Exception as error:  # a damaged file can end in nearly any
            raise SpoofkitError(
                f"{path} is damaged, or holds more than tensors. None of it was run. {_WHERE}"
            ) from error
    if not isinstance(stored, Mapping) or not all(isinstance(value, Tensor) for value in stored.values()):
        raise SpoofkitError(f"{path} is not a plain table of weights. {_WHERE}")
    return {str(name).removeprefix("module."): value for name, value in stored.items()}


def _in_our_form(theirs: dict[str, Tensor]) -> dict[str, Tensor]:
    for layer in [name.removesuffix("11") for name in theirs if name.endswith("att_weight11")]:
        theirs[layer] = torch.cat([theirs.pop(layer + kind) for kind in ("11", "12", "22")], dim=1)
    ours = {"input_mean": torch.zeros(1, 1), "input_scale": torch.ones(1, 1)}
    for name, value in theirs.items():
        if not _UNUSED.match(name):
            for pattern, replacement in _RENAMING:
                name = re.sub(pattern, replacement, name)
            ours[name] = value.flip(0) if name.startswith("output.") else value  # our first output is bona fide
    return ours


def import_model(path: Path, folder: Path) -> None:
    theirs = _read(path)
    try:
        system = _SYSTEM_BY_CHANNELS[theirs["pos_S"].shape[-1]]
        config = resolve([Assignment("base", system), Assignment("attack-type", "synthetic")])
        network = network_of(config, 1)
        network.load_state_dict(_in_our_form(theirs))
    except (KeyError, IndexError, RuntimeError) as error:
        raise SpoofkitError(f"{path} does not hold the weights of AASIST or AASIST-L. {_WHERE}") from error
    origin = digest_of(path)
    if _store.model_files(folder) and _store.read_description(folder)[1].get(_store.IMPORTED) == origin:
        log.info(f"{folder} holds these weights already")
        return
    if not is_vacant(folder):
        raise SpoofkitError(f"{folder} exists and is not empty. Name a new folder.")
    with locked(folder), _store.writing_model(folder) as new:
        save_arrays(new / _store.WEIGHTS, prefixed("network", weights_of(network)))
        facts = {"rows": 1, "bandwidth": config[FeatureSettings].top, _store.IMPORTED: origin}
        _store.write_description(new, config, weights_sha256=digest_of(new / _store.WEIGHTS), **facts)
    log.info(f"wrote {system} to {folder}; it is not calibrated")
