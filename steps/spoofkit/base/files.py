"""Writing files so that they appear complete or not at all."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from spoofkit.base.console import log
from spoofkit.base.errors import DiskFull, SpoofkitError

PARTIAL_FILE = f".*.{'[0-9a-f]' * 8}.partial"


@contextmanager
def explaining_full_disk(place: object) -> Iterator[None]:
    """Blame a full disk on the place that is written, and not on whatever is being read meanwhile."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise DiskFull(
            f"cannot write {place}: the disk is full or the quota is used up ({error.strerror}). "
            "Free some space and run the same command again."
        ) from error


@contextmanager
def atomic_open(path: Path, executable: bool = False) -> Iterator[IO[bytes]]:
    """A binary file that takes its final name only if the block ends without an error."""
    is_stream = path.exists() and not path.is_file() or path.parent == Path("/dev")
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        with explaining_full_disk(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path if is_stream else partial, "wb") as stream:
                yield stream
            if executable:
                partial.chmod(0o755)
            if not is_stream:
                partial.replace(path)
    finally:
        if not is_stream and partial.exists():
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write atomically, and leave a file that already has this content untouched."""
    if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
        return
    with atomic_open(path) as stream:
        stream.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def copy_file(source: Path, target: Path) -> None:
    """Copy the content atomically. A hard link would be faster, but `cp` onto one of its names changes both."""
    with open(source, "rb") as original, atomic_open(target) as copy:
        shutil.copyfileobj(original, copy)


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise SpoofkitError(f"{path} is not valid JSON ({error}). Restore it or make it again.") from error


def remove_partial_files(folder: Path) -> None:
    """Clear away what a killed process left. Call it only while no other process writes to the folder."""
    for partial in folder.glob(PARTIAL_FILE):
        partial.unlink(missing_ok=True)


def wait_for_lock(descriptor: int, what: Path) -> None:
    """Lock an open file. The kernel lets go when its last holder ends, so a killed run leaves no stale lock."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        log.info(f"another run is using {what}; waiting for it to end")
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:
        log.warning(f"this file system cannot lock {what} ({error.strerror}). Do not start two runs in it at once.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    folder.resolve().mkdir(parents=True, exist_ok=True)
    with open(folder / ".lock", "a") as lock:
        wait_for_lock(lock.fileno(), folder)
        remove_partial_files(folder)
        yield
