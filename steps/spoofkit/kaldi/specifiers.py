"""Kaldi's specifiers (`scp:wav.scp`, `ark,scp:a.ark,a.scp`) and the streams that they name."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple
from weakref import WeakSet

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import atomic_open
from spoofkit.kaldi.tables import Table, entries, read_table

_READ_FLAGS = {"s", "cs", "o", "p", "ns", "ncs", "no", "np", "bg", "t", "b"}
_WRITE_FLAGS = {"b", "t", "f", "nf", "p"}


class Specifier(NamedTuple):
    ark: str | None
    scp: str | None
    flags: frozenset[str]


def parse_specifier(text: str, writing: bool) -> Specifier:
    prefix, colon, names = text.partition(":")
    words = prefix.split(",")
    kinds = [word for word in words if word in ("ark", "scp")]
    flags = frozenset(words) - {"ark", "scp"}
    if colon and flags <= (_WRITE_FLAGS if writing else _READ_FLAGS):
        if kinds == ["ark"]:
            return Specifier(names, None, flags)
        if kinds == ["scp"]:
            return Specifier(None, names, flags)
        comma = names.find(".ark,") + len(".ark") if ".ark," in names else names.find(",")  # folders may have commas
        ark, scp = (names[:comma], names[comma + 1 :]) if comma > 0 else ("", "")
        if writing and kinds == ["ark", "scp"] and scp and ark not in ("", "-") and not ark.startswith("|"):
            return Specifier(ark, scp, flags)
    example = "ark:FILE, ark,t:- or ark,scp:FILE.ark,FILE.scp" if writing else "scp:FILE or ark:FILE"
    raise SpoofkitError(f"{text!r} is not a specifier. Write {example}.")


def file_and_offset(name: str) -> tuple[str, int | None]:
    """`path:offset` names a place in an archive, unless a file has that very name."""
    path, colon, offset = name.rpartition(":")
    return (path, int(offset)) if colon and path and offset.isdecimal() and not os.path.exists(name) else (name, None)


@contextmanager
def open_input(name: str) -> Iterator[IO[bytes]]:
    """A path, `path:offset`, `-`, or `command |`."""
    if name in ("", "-"):
        yield sys.stdin.buffer
    elif name.rstrip().endswith("|"):
        with _pipe(name.rstrip()[:-1], writing=False) as stream:
            yield stream
    else:
        path, offset = file_and_offset(name)
        with open(path, "rb") as stream:
            if offset is not None:
                stream.seek(offset)
            yield stream


@contextmanager
def open_output(name: str) -> Iterator[IO[bytes]]:
    """A path (written atomically), `-`, or `| command`."""
    if name in ("", "-"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with _pipe(name[1:], writing=True) if name.startswith("|") else atomic_open(Path(name)) as stream:
            yield stream


def _let_go_of_pipes() -> None:
    """A command would never see the end of its input while a forked worker held the pipe open."""
    for stream in _open_pipes:
        if not stream.closed:
            with open(os.devnull, "r+b") as nothing:
                os.dup2(nothing.fileno(), stream.fileno())


_open_pipes: "WeakSet[IO[bytes]]" = WeakSet()
os.register_at_fork(after_in_child=_let_go_of_pipes)


@contextmanager
def _pipe(command: str, writing: bool) -> Iterator[IO[bytes]]:
    with subprocess.Popen(
        ["bash", "-o", "pipefail", "-c", command],
        stdin=subprocess.PIPE if writing else subprocess.DEVNULL,
        stdout=None if writing else subprocess.PIPE,
    ) as process:
        stream = process.stdin or process.stdout
        assert stream is not None
        _open_pipes.add(stream)
        yield stream
    if process.returncode:
        raise SpoofkitError(f"the command {command.strip()!r} failed with status {process.returncode}. Try it by hand.")


def read_script(name: str) -> Table:
    if not name.rstrip().endswith("|"):
        return read_table(Path(name or "-"))
    with open_input(name) as stream:
        return {key: value for _, key, value in entries(stream.read().decode().split("\n"), name)}
