"""The file of `detect --report`. Any page but our own, as we left it, is kept in a copy."""

import hashlib
import tempfile
from pathlib import Path

from spoofkit.base.atomic_dir import BACKUP, back_up
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_bytes


def _seal(content: bytes) -> bytes:
    return f"<!-- {hashlib.sha256(content).hexdigest()} -->\n".encode()


def check_writable(page: Path, flag: str) -> None:
    """Refuse a file that cannot be written, before anything is scored."""
    if page.exists() and not page.is_file():
        raise SpoofkitError(f"{page} exists, and is no file. Give {flag} another name.")
    nearest = next(folder for folder in page.absolute().parents if folder.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise SpoofkitError(f"cannot write {page}: {error.strerror}. Give {flag} another place.") from error


def write_page_file(page: Path, text: str) -> None:
    """The page ends with its own digest, by which a later run knows it."""
    earlier = page.read_bytes() if page.is_file() else b""
    length = len(_seal(b""))
    if earlier and earlier[-length:] != _seal(earlier[:-length]) and back_up(page):
        log.warning(f"{page} is not a page as spoofkit wrote it, so a copy of it is now in {page.parent / BACKUP}")
    content = f"{text}\n".encode()
    write_bytes(page, content + _seal(content))
