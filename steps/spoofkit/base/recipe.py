"""Finding the recipe's own files."""

import os
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, suggestion


def recipe_root() -> Path:
    """The folder that holds run.sh and conf/: the one named by path.sh, else the one this package came with."""
    return Path(os.environ.get("SPOOFKIT_ROOT") or shipped_recipe())


def shipped_recipe() -> Path:
    package = Path(__file__).resolve().parents[1]
    return package / "_recipe" if (package / "_recipe").is_dir() else package.parents[1]


def conf_folders(kind: str) -> list[Path]:
    """The recipe folder's own, and then the package's."""
    return [root / "conf" / kind for root in (recipe_root(), shipped_recipe())]


def conf_path(kind: str, name: str, suffix: str = ".conf") -> Path:
    """`name` is a file with that suffix, or the name of one in conf/KIND."""
    if name.lower().endswith(suffix):
        return Path(name)
    folders = conf_folders(kind)
    for folder in folders:
        if (folder / f"{name}{suffix}").is_file():
            return folder / f"{name}{suffix}"
    hint = suggestion(name, (path.stem for path in folders[0].glob(f"*{suffix}"))) or " Pick one of the files there."
    raise SpoofkitError(f"there is no {name}{suffix} in {folders[0]}.{hint}")
