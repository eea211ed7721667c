"""From `pretrained:NAME` to a model directory in the cache."""

import os
import sys
from pathlib import Path
from pkgutil import resolve_name

from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.systems.pretrained_table import PREFIX, PRETRAINED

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
    if not str(model).startswith(PREFIX) or model.exists():
        return model
    name = str(model).removeprefix(PREFIX)
    if name not in PRETRAINED:
        hint = suggestion(name, PRETRAINED) or " `spoofkit models` lists them."
        raise SpoofkitError(f"there is no pretrained model {name!r}.{hint}")
    resolve_name(cache_filler)(name, cache_folder() / name)
    return cache_folder() / name
