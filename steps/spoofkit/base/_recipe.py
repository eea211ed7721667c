"""Finding the recipe's own files."""

import os
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, suggestion


def recipe_root() -> Path:
    """The folder that holds run.sh and conf/: the one named by path.sh, else the one this package came with."""
    return Path(os.environ.get("SPOOFKIT_ROOT") or shipped_recipe())


def shipped_recipe() -> Path:
    package = Path(__file__).resolve().parents[1]
    return package / "_recipe" if (package / "_recipe").is_dir() else package.parents[1]


def conf_path(kind: str, name: str) -> Path:
    """`name` is a file that ends in .conf, or the name of one in conf/KIND: the folder's own, or else the package's."""
    if name.endswith(".conf"):
        return Path(name)
    folders = [root / "conf" / kind for root in (recipe_root(), shipped_recipe())]
    for folder in folders:
        if (folder / f"{name}.conf").is_file():
            return folder / f"{name}.conf"
    hint = suggestion(name, (path.stem for path in folders[0].glob("*.conf"))) or " Pick one of the files there."
    raise SpoofkitError(f"there is no {name}.conf in {folders[0]}.{hint}")
