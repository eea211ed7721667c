"""The one place where text files are decoded."""

import codecs
import gzip
import io
import sys
import zlib
from pathlib import Path

from spoofkit.base.errors import SpoofkitError

MAX_TEXT_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_lines(path: Path, encoding: str = "") -> list[str]:
    """The lines of a file ("-" is standard input), gzipped or not, whatever its line ends and Unicode encoding."""
    content = _read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(path, content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SpoofkitError(
            f"{path} is a compressed file, or a spreadsheet in a form that is not read. Unpack it, or save it as CSV."
        )
    try:
        text = content.decode(_detect_encoding(content, encoding))
    except LookupError as error:
        raise SpoofkitError(f"{encoding} is not an encoding. Try cp1252 or utf-8.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SpoofkitError(
            f"{path} line {line} is not valid {error.encoding}. Save the file as UTF-8 "
            "(commands that read spreadsheet tables also take --encoding=cp1252)."
        ) from error
    if "\0" in text:
        raise SpoofkitError(f"{path} is not a text file. Check the name, or save it as UTF-8.")
    # Joined files carry a byte-order mark in the middle; some DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\n").split("\n") if text else []


def _read_bytes(path: Path) -> bytes:
    if str(path) == "-":
        return sys.stdin.buffer.read()
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise _too_large(path)
        return path.read_bytes()
    except OSError as error:
        raise SpoofkitError(f"cannot read {path}: {error.strerror}. Check the path.") from error


def _too_large(path: Path) -> SpoofkitError:
    return SpoofkitError(f"{path} is larger than the 1 GB limit for a table. Split it.")


def _gunzipped(path: Path, content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise SpoofkitError(f"{path} is a damaged gzip file ({error}). Copy or download it again.") from error
    if len(content) > MAX_TEXT_BYTES:
        raise _too_large(path)
    return content


def _detect_encoding(content: bytes, stated: str) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if not stated and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return stated or "utf-8"
