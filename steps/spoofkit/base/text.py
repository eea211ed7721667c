"""The one place where text files are decoded."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from spoofkit.base.errors import SpoofkitError

MAX_TEXT_BYTES = 1 << 30
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file of ours or of Kaldi's, which is UTF-8. "-" is the standard input."""
    return _split_lines(_decode(_read_bytes(path), path), path)


def read_saved_lines(path: Path, encoding: str = "") -> list[str]:
    """Return the lines of a table as people save it: in this encoding or any of Unicode's, and perhaps gzipped."""
    from charset_normalizer import from_bytes  # the dispatchers need only the standard library

    content = _read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(path, content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SpoofkitError(
            f"{path} is a compressed file, or a spreadsheet in a form that is not read. Unpack it, or save it as CSV."
        )
    if not encoding and b"\0" in content:  # or the library would take some tables of numbers in UTF-8 for UTF-16
        match = from_bytes(content, threshold=1, cp_isolation=_WIDE_ENCODINGS).best()
        encoding = match.encoding if match else ""
    return _split_lines(_decode(content, path, encoding or "utf-8"), path)


def stream_lines(path: Path, encoding: str = "") -> Iterator[str]:
    """Yield the lines of a program's output, which may be too large to hold."""
    try:
        with open(path, encoding=encoding or "utf-8-sig") as stream:
            yield from stream
    except (UnicodeError, LookupError) as error:
        raise SpoofkitError(f"{path} is not text in {encoding or 'UTF-8'}. Name its own --encoding.") from error


def _decode(content: bytes, path: Path, encoding: str = "utf-8") -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        raise SpoofkitError(f"{encoding} is not an encoding. Try cp1252 or utf-8.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SpoofkitError(
            f"{path} line {line} is not valid {error.encoding}. Save the file as UTF-8 "
            "(commands that read spreadsheet tables also take --encoding=cp1252)."
        ) from error


def _split_lines(text: str, path: Path) -> list[str]:
    if "\0" in text:
        raise SpoofkitError(f"{path} is not a text file in UTF-8. Check the name, or save it as UTF-8.")
    # Joined files carry a byte-order mark in the middle too; some DOS tools end a file with Ctrl-Z.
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


def _gunzip(path: Path, content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise SpoofkitError(f"{path} is a damaged gzip file ({error}). Copy or download it again.") from error
    if len(content) > MAX_TEXT_BYTES:
        raise _too_large(path)
    return content
