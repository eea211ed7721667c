"""Matrices and vectors in Kaldi archives.

kaldiio encodes and decodes single objects. Its table readers are not used: they unpickle, and they lose entries
silently after a bad one or a failed pipe.
"""

import codecs
import io
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import atomic_open
from spoofkit.kaldi.specifiers import file_and_offset, open_input, open_output, parse_specifier, read_script

_RANGE = re.compile(r"(.*)\[(\d+:\d+|:)(?:,(\d+:\d+|:))?\]")
_KEY = re.compile(rb"[^\s\[]+ (?=\0B| ?\[)")
_LONGEST_KEY = 4096
_AUTOMATIC_COMPRESSION = 1
_ROWS_OF_OVERSHOOT = 3  # Kaldi's allowance for ranges that were worked out from times


def _matio() -> Any:
    """Its licence forbids shipping it, so a product that only scores audio must run without it."""
    return import_module("kaldiio.matio")


def read_entry(entry: str) -> np.ndarray:
    """The array that a line of an scp file points to."""
    ranged = _RANGE.fullmatch(entry)
    try:
        with open_input(ranged[1] if ranged else entry) as stream:
            array = _read_object(stream, entry)
    except OSError as error:
        raise SpoofkitError(f"cannot read {entry}: {error.strerror}. Extract the features again.") from error
    for axis, text in enumerate(ranged.groups()[1:] if ranged else ()):
        if text and text != ":":
            first, last = map(int, text.split(":"))
            size = array.shape[axis] if axis < array.ndim else 0
            last = min(last, size - 1) if axis == 0 and last < size + _ROWS_OF_OVERSHOOT else last
            if not first <= last < size:
                raise SpoofkitError(f"{entry}: the range does not fit the shape {array.shape}. Fix the scp file.")
            array = array.take(range(first, last + 1), axis)
    return array


def is_archive(path: Path) -> bool:
    with open(path, "rb") as stream:
        return bool(_KEY.match(stream.read(_LONGEST_KEY).removeprefix(codecs.BOM_UTF8).lstrip()))


def read_archive(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each key and its array."""
    with open(path, "rb") as stream:
        key = bytearray()
        while byte := stream.read(1):
            if not byte.isspace():
                key += byte
            elif name := key.decode("utf-8-sig", "replace"):
                yield name, _read_object(stream, f"{path}: {name[:100]}")
                key.clear()
        if key:
            raise SpoofkitError(f"{path} is cut short. Write it again.")


def _read_object(stream: IO[bytes], place: str) -> np.ndarray:
    assert isinstance(stream, io.BufferedReader)
    try:
        if stream.peek(1)[:1] == b"\0":
            return _matio().read_matrix_or_vector(_ExactReader(stream))
        if key := _KEY.match(stream.peek(_LONGEST_KEY)):
            offset = key.end() + (stream.tell() if stream.seekable() else 0)
            raise SpoofkitError(
                f"{place} is an archive, and the entry lacks the offset of its matrix in it. Write it as the "
                f"archive's own scp file does, such as {file_and_offset(place)[0]}:{offset}."
            )
        return _read_text_object(stream)
    except (AssertionError, ValueError, MemoryError, OverflowError, struct.error) as error:
        raise SpoofkitError(
            f"{place} is cut short, or is not a Kaldi matrix or vector (nothing else is loaded). Write it again."
        ) from error


class _ExactReader:
    """Turns a short read into an error; kaldiio would return a shorter vector."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        if size < 0 or len(content := self._stream.read(size)) != size:
            raise ValueError("truncated")
        return content


def _read_text_object(stream: IO[bytes]) -> np.ndarray:
    lines = [stream.readline().strip()]
    if not lines[0].startswith(b"["):
        raise ValueError("no opening bracket")
    while not lines[-1].endswith(b"]"):
        if not (line := stream.readline()):
            raise ValueError("no closing bracket")
        lines.append(line.strip())
    rows = [row for line in lines if (row := line.strip(b"[]").split())]
    values = np.array(rows, dtype=np.float32)
    return values.reshape(-1) if len(lines) == 1 else values


def _encode(array: np.ndarray, as_text: bool, compress: bool) -> bytes:
    buffer = io.BytesIO()
    array = np.asarray(array, np.float32)
    if as_text:
        _matio().write_array_ascii(buffer, array, digit=".9g")
    else:
        _matio().write_array(buffer, array, compression_method=_AUTOMATIC_COMPRESSION if compress else None)
    return buffer.getvalue()


@contextmanager
def array_writer(wspecifier: str, compress: bool = False) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Yields `write(key, array)`. Files appear when the block ends well, the archive before its index."""
    specifier = parse_specifier(wspecifier, writing=True)
    with ExitStack() as stack:
        has_archive = specifier.ark is not None
        index = stack.enter_context(open_output(specifier.scp)) if specifier.scp and has_archive else None
        archive = stack.enter_context(open_output(specifier.ark or "")) if has_archive else None
        targets = {} if has_archive else read_script(specifier.scp or "")

        def write(key: str, array: np.ndarray) -> None:
            content = _encode(array, "t" in specifier.flags, compress)
            if archive:
                archive.write(f"{key} ".encode())
                if index:
                    index.write(f"{key} {Path(specifier.ark or '').absolute()}:{archive.tell()}\n".encode())
                archive.write(content)
            elif key in targets:
                with open_output(targets[key]) as stream:
                    stream.write(content)
            elif "p" not in specifier.flags:
                raise SpoofkitError(f"{specifier.scp} does not say where {key} goes. Add it, or write to an ark.")

        yield write


@contextmanager
def archive_writer(path: Path) -> Iterator[Callable[[str, np.ndarray], object]]:
    """As `array_writer`, for a path that may hold what a wspecifier would take for a command or an option."""
    with atomic_open(path) as stream:
        yield lambda key, array: stream.write(f"{key} ".encode() + _encode(array, as_text=False, compress=False))
