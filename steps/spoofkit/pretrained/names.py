"""From `pretrained:NAME` to a model directory in the cache."""

import os
import sys
from dataclasses import replace
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.models.config import Config
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.cache import ensure_cached
from spoofkit.pretrained.table import IMPORTED_BY_HAND, JOINED, PREFIX, PRETRAINED


def cache_folder() -> Path:
    usual = os.environ.get("XDG_CACHE_HOME") or Path.home() / (
        "Library/Caches" if sys.platform == "darwin" else ".cache"
    )
    return Path(os.environ.get("SPOOFKIT_CACHE") or Path(usual, "spoofkit")).expanduser().absolute()


def locate(folder: str | os.PathLike[str]) -> ModelDir:
    """Return the model directory of `pretrained:NAME`, which is fetched if need be, or of any other path."""
    model = Path(folder)
    if model.exists():
        return ModelDir(model)
    names = [*JOINED, *PRETRAINED]
    if str(model) in names:
        raise SpoofkitError(f"there is no folder {model}. For the pretrained model, write {PREFIX}{model}.")
    if not str(model).startswith(PREFIX):
        return ModelDir(model)
    name = str(model).removeprefix(PREFIX)
    if name in IMPORTED_BY_HAND:
        row = IMPORTED_BY_HAND[name]
        raise SpoofkitError(
            f"the authors of {name} keep it on a cloud drive. Get {row.file} by the link at {row.address}, and run "
            f"`spoofkit import {row.file} MODEL_DIR`."
        )
    if name not in names:
        hint = suggestion(name, names) or " `spoofkit models` lists them."
        raise SpoofkitError(f"there is no pretrained model {name!r}.{hint}")
    ensure_cached(name, cache_folder() / name)
    return ModelDir(cache_folder() / name, str(model))


def with_initial_model(config: Config) -> Config:
    """Return the config with the folder that its `init-from` names."""
    return replace(config, initial_model=locate(config.init_from).path) if config.init_from else config
