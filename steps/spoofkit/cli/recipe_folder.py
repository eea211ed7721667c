"""Laying out a recipe folder, and bringing one up to date."""

import hashlib
import sys
from pathlib import Path

from spoofkit.base.atomic_dir import list_files, unused_name
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import PARTIAL_FILE, atomic_open, read_json, remove_partial_files, write_json
from spoofkit.base.recipe import shipped_recipe
from spoofkit.cli.launcher import CONTRACT, launcher_of
from spoofkit.cli.recipe_files import RECORD, recipe_files

_UNRECORDED = Path(__file__).with_name("format1_digests.json")  # of the release whose folders have no record


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _shipped() -> dict[str, bytes]:
    root = shipped_recipe()
    return {
        str(name): launcher_of(root, name) if name.suffix == ".py" else (root / name).read_bytes()
        for name in recipe_files(root)
    }


def _write(path: Path, content: bytes) -> None:
    with atomic_open(path, executable=content.startswith(b"#!")) as stream:
        stream.write(content)


def _is_in_place(path: Path, content: bytes | None) -> bool:
    if content is None or not path.is_file():
        return content is None and not path.is_file()
    return path.read_bytes() == content and (not content.startswith(b"#!") or bool(path.stat().st_mode & 0o100))


def _finish(folder: Path, files: dict[str, bytes]) -> None:
    parents = {(folder / name).parent for name in files}
    for parent in parents:
        remove_partial_files(parent)
    # So that path.sh finds this environment in a new shell and on a cluster's nodes.
    if (link := folder / ".venv").is_symlink() or not link.exists():
        link.unlink(missing_ok=True)
        link.symlink_to(sys.prefix)
    write_json(folder / RECORD, {"contract": CONTRACT, "files": {name: _digest(files[name]) for name in files}})


def lay_out(folder: Path) -> None:
    """It also finishes a folder in which an earlier try was killed, or met a full disk."""
    files = _shipped()
    held = [name for name in list_files(folder) if not Path(name).match(PARTIAL_FILE)]
    is_begun = all(name in files and (folder / name).read_bytes() == files[name] for name in held)
    if folder.is_file() or not is_begun:
        remedy = "give --update to bring it up to date" if _is_recipe(folder, files) else "empty it"
        raise SpoofkitError(f"{folder} exists and is not an empty folder. Name a new one, or {remedy}.")
    for name, content in files.items():
        _write(folder / name, content)
    _finish(folder, files)
    log.info(f"the recipe is in {folder}. Go there and type ./run.sh")


def _as_laid_out(folder: Path) -> dict[str, str]:
    record = read_json(folder / RECORD if (folder / RECORD).is_file() else _UNRECORDED)
    if not isinstance(record, dict) or not isinstance(record.get("files"), dict):
        raise SpoofkitError(f"{folder / RECORD} is damaged. Remove it, and run this again.")
    return {name: digest for name, digest in record["files"].items() if not {"/", ".."} & set(Path(name).parts)}


def _is_recipe(folder: Path, files: dict[str, bytes]) -> bool:
    """Also one that was never finished, by this release or an earlier one."""
    if (folder / RECORD).is_file() or (folder / "utils/start_run.sh").is_file():
        return True
    earlier = _as_laid_out(folder)
    held = ((name, (folder / name).read_bytes()) for name in files if (folder / name).is_file())
    return any(content == files[name] or _digest(content) == earlier.get(name) for name, content in held)


def _is_machinery(name: str) -> bool:
    """Such a script works only with the library that it came with. The other files hold a user's choices."""
    return name == "run.sh" or name.startswith(("local/", "steps/", "utils/"))


def update(folder: Path) -> None:
    """Only files that we laid out are touched, and nothing that the user wrote in them is lost."""
    if (folder / "steps/spoofkit").is_dir():
        raise SpoofkitError(f"{folder} is a checkout, with its own library. Update it with git.")
    if not _is_recipe(folder, files := _shipped()):
        raise SpoofkitError(f"{folder} is not a recipe folder. Name one that `spoofkit init` made.")
    earlier = _as_laid_out(folder)
    written = 0
    kept = []
    for name in sorted({*earlier, *files}):
        path = folder / name
        wanted = files.get(name)
        held = path.read_bytes() if path.is_file() else None
        if _is_in_place(path, wanted):
            continue
        if held is not None and held != wanted and _digest(held) != earlier.get(name):
            if wanted is None or not _is_machinery(name) or _digest(wanted) == earlier.get(name):
                kept.append(name)
                if wanted is not None and _digest(wanted) != earlier.get(name):
                    new = path.with_name(f"{path.name}.new")
                    if new.is_file() and _digest(new.read_bytes()) not in (_digest(wanted), earlier.get(name)):
                        new = unused_name(new)
                    _write(new, wanted)
                    log.info(f"your {name} is kept; this release's form of it is {new.relative_to(folder)}")
                continue
            aside = path.with_name(f"{path.name}.edited")
            aside = path.rename(unused_name(aside) if aside.exists() else aside)
            log.warning(f"your {name} cannot work with this release, so it is now {aside}. Carry your changes over.")
        if wanted is None:
            path.unlink()
        else:
            _write(path, wanted)
        written += 1
    _finish(folder, files)
    log.info(
        f"{folder} is up to date: {written} files changed"
        + (f"; your edits stay in {summarise_list(kept)}" if kept else "")
    )
