"""Changing a folder that may also hold a user's files. Only what we wrote is ever replaced or removed."""

import filecmp
import hashlib
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import read_json, write_bytes, write_json

_STAGED = ".incoming.partial"
_COMMITTED = ".incoming"
_OUTDATED = ".outdated"
_LEDGER = ".written"
BACKUP = ".backup"


def list_files(folder: Path) -> list[str]:
    """List the files at any depth, relative to the folder. Those that `atomic_folder` is staging are not yet its."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    return sorted(str(path) for path in paths if path.parts[0] != _STAGED)


def is_empty_dir(folder: Path) -> bool:
    """Tell whether a folder is absent, or holds nothing but hidden files."""
    return not folder.exists() or (folder.is_dir() and all(name.startswith(".") for name in os.listdir(folder)))


@contextmanager
def atomic_folder(folder: Path, earlier: Collection[str] = ()) -> Iterator[Path]:
    """Yields an empty folder, whose files then take the place of the `earlier` ones in `folder`, all or none.

    `folder` itself is never renamed, so it may be `.`, a link or a mount, and keeps its other files. One rename commits
    the change. If the process is killed after that, `recover_commit` does the rest, so readers must call it. The block
    may still add to `earlier`.
    """
    recover_commit(folder)
    staged = folder / _STAGED
    shutil.rmtree(staged, ignore_errors=True)
    folder.resolve().mkdir(parents=True, exist_ok=True)
    staged.mkdir()
    try:
        yield staged
        names = list_files(staged)
        if taken := [name for name in names if name not in earlier and _is_in_the_way(folder / name, staged / name)]:
            raise SpoofkitError(
                f"{folder} holds {summarise_list(taken)}, which spoofkit did not write and would have to replace. "
                "Move that away, or name another folder."
            )
        write_json(staged / _OUTDATED, sorted(set(earlier) - set(names)))
        staged.rename(folder / _COMMITTED)
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    recover_commit(folder)


def _is_in_the_way(held: Path, new: Path) -> bool:
    is_below_a_file = any(parent.is_file() for parent in held.parents)
    return is_below_a_file or (os.path.lexists(held) and not (held.is_file() and filecmp.cmp(held, new, shallow=False)))


def recover_commit(folder: Path) -> None:
    """Carry out a committed change. Each step may be repeated, also by another process at the same time."""
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    outdated = []
    with suppress(FileNotFoundError):
        outdated = read_json(committed / _OUTDATED)
    for name in outdated:
        if (folder / name).parent.resolve().is_relative_to(folder.resolve()):  # the list may come from a stranger
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    for name in set(list_files(committed)) - {_OUTDATED}:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            (committed / name).replace(folder / name)
    shutil.rmtree(committed, ignore_errors=True)


def unused_name(path: Path) -> Path:
    """Return the first of PATH.1, PATH.2, ... that does not exist."""
    candidates = (path.with_name(f"{path.name}.{number}") for number in count(1))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def back_up(path: Path) -> bool:
    """Copy a file into .backup beside it, and number any earlier copy. Return False if it was there already."""
    copy = path.parent / BACKUP / path.name
    if copy.is_file() and filecmp.cmp(path, copy, shallow=False):
        return False
    if copy.exists():
        copy.rename(unused_name(copy))
    write_bytes(copy, path.read_bytes())
    return True


def written_files(folder: Path) -> dict[str, str]:
    """Return the digests of the files that `update_files` has put into the folder."""
    with suppress(OSError, SpoofkitError, TypeError, ValueError):
        return dict(read_json(folder / _LEDGER))
    return {}


def update_files(folder: Path, contents: Mapping[str, bytes | None]) -> None:
    """Write each file in turn, or remove it for None. One that a user wrote or edited is backed up first."""
    ledger = written_files(folder)
    saved = []
    for name, content in contents.items():
        path = folder / name
        held = path.read_bytes() if path.is_file() else None
        is_ours = name.startswith(".") or held in (None, content)
        if not is_ours and held is not None and hashlib.sha256(held).hexdigest() != ledger.get(name) and back_up(path):
            saved.append(name)
        if content is None:
            path.unlink(missing_ok=True)
            ledger.pop(name, None)
        else:
            write_bytes(path, content)
            ledger[name] = hashlib.sha256(content).hexdigest()
    write_json(folder / _LEDGER, ledger)
    if saved:
        log.warning(
            f"{folder} is written anew. What it held as {summarise_list(saved, 20)} is now in {folder / BACKUP}"
        )
