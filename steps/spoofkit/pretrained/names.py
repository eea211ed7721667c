"""From `pretrained:NAME` to a model directory in the cache."""

import os
import sys
from pathlib import Path
from pkgutil import resolve_name

from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.pretrained.table import IMPORTED_BY_HAND, JOINED, PREFIX, PRETRAINED

# Names the function that keeps a model whole in the cache. It writes a model directory, and so belongs to a
# later package; `spoofkit/__init__.py` sets it.
cache_filler = ""


def cache_folder() -> Path:
    usual = os.environ.get("XDG_CACHE_HOME") or Path.home() / (
        "Library/Caches" if sys.platform == "darwin" else ".cache"
    )
    return Path(os.environ.get("SPOOFKIT_CACHE") or Path(usual, "spoofkit")).expanduser().absolute()


def locate(model: Path) -> Path:
    """Return the folder of `pretrained:NAME`, which is fetched if need be. Any other path is returned as it is."""
    if model.exists():
        return model
    names = [*JOINED, *PRETRAINED]
    if str(model) in names:
        raise SpoofkitError(f"there is no folder {model}. For the pretrained model, write {PREFIX}{model}.")
    if not str(model).startswith(PREFIX):
        return model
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
    resolve_name(cache_filler)(name, cache_folder() / name)
    return cache_folder() / name
