"""The one place where text files are decoded."""

import gzip
import io
import sys
import zlib
from pathlib import Path

from spoofkit.base.errors import SpoofkitError

MAX_TEXT_BYTES = 1 << 30
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_MOST_CHAOS = 0.5  # a table is less like prose than the library's default allows


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file of ours or of Kaldi's, which is UTF-8. "-" is the standard input."""
    content = _read_bytes(path)
    try:
        return _split_lines(content.decode("utf-8-sig"), path)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SpoofkitError(f"{path} line {line} is not valid UTF-8. Save the file as UTF-8.") from error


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
    encodings = [encoding] if encoding else _UNICODE
    match = from_bytes(content, threshold=_MOST_CHAOS, cp_isolation=encodings, preemptive_behaviour=False).best()
    if match is None:
        raise SpoofkitError(
            f"{path} is not text in {encoding or 'UTF-8, UTF-16 or UTF-32'}. "
            "Save it as UTF-8, or name its encoding, as in --encoding=cp1252."
        )
    return _split_lines(str(match), path)


def _split_lines(text: str, path: Path) -> list[str]:
    if "\0" in text:
        raise SpoofkitError(f"{path} is not a text file in UTF-8. Check the name, or save it as UTF-8.")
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


def _gunzip(path: Path, content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise SpoofkitError(f"{path} is a damaged gzip file ({error}). Copy or download it again.") from error
    if len(content) > MAX_TEXT_BYTES:
        raise _too_large(path)
    return content
