"""Writing files so that they appear complete or not at all."""

import errno
import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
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
    except Exception as error:
        in_rust = re.search(r"\(os error (\d+)\)", str(error))  # safetensors passes on only the text
        number = int(in_rust[1]) if in_rust else getattr(error, "errno", None)
        if number is None or number not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise DiskFull(
            f"cannot write {place}: the disk is full or the quota is used up ({os.strerror(number)}). "
            "Free some space and run the same command again."
        ) from error


@contextmanager
def atomic_path(path: Path, executable: bool = False) -> Iterator[Path]:
    """Yield the name of a file to write, which takes its final name only if the block ends without an error."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        with explaining_full_disk(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.touch()
            usual_mode = partial.stat().st_mode  # some libraries put a private file in its place
            yield partial
            if executable or partial.stat().st_mode != usual_mode:
                partial.chmod(0o755 if executable else usual_mode)
            partial.replace(path)
    finally:
        if partial.exists():
            partial.unlink()


@contextmanager
def atomic_open(path: Path, executable: bool = False) -> Iterator[IO[bytes]]:
    """Yield a binary file that is written atomically, unless it is a pipe or a device."""
    is_stream = (path.exists() and not path.is_file()) or path.parent == Path("/dev")
    with (
        explaining_full_disk(path),
        nullcontext(path) if is_stream else atomic_path(path, executable) as target,
        open(target, "wb") as stream,
    ):
        yield stream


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


def as_json(value: Any) -> str:
    return json.dumps(value, indent=1, ensure_ascii=False) + "\n"


def write_json(path: Path, value: Any) -> None:
    write_text(path, as_json(value))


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
