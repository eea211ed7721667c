"""Bytes that can be read only once: a pipe, a caller's file object, or the output of a wav.scp command."""

import shutil
import subprocess
import tempfile
import threading
import weakref
from contextlib import suppress
from functools import lru_cache
from typing import IO

from spoofkit.audio.byte_ranges import ByteRanges
from spoofkit.base.errors import DecodeError, DiskFull
from spoofkit.base.files import explaining_full_disk

MAX_BYTES = 16 << 30
TOO_LARGE = f"is larger than the limit of {MAX_BYTES >> 30} GB. Cut it into parts."
_BYTES_IN_MEMORY = 8 << 20
_READ_BYTES = 1 << 20


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing tries once more to write
        file.close()


class TemporaryStore:
    """Bytes that wait in memory, or in a temporary file once there are many. Threads may share it."""

    def __init__(self, most_in_memory: int = _BYTES_IN_MEMORY) -> None:
        self._most_in_memory = most_in_memory
        self._file = tempfile.SpooledTemporaryFile(most_in_memory)  # noqa: SIM115 (ends with self)
        self._lock = threading.Lock()
        self.size = 0
        self.close = weakref.finalize(self, _close, self._file)

    def append(self, content: bytes | bytearray) -> None:
        with self._lock, explaining_full_disk(f"a temporary file in {tempfile.gettempdir()}, which TMPDIR chooses"):
            self._file.seek(self.size)
            self.size += self._file.write(content)
            self._file.flush()

    def read(self, start: int, count: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(count)

    def as_ranges(self) -> ByteRanges:
        """Return all the bytes. They can be read for as long as this store lives."""
        if self.size <= self._most_in_memory:
            return ByteRanges(-1, [self.read(0, self.size)])
        return ByteRanges(self._file.fileno(), [range(self.size)])


class Spool:
    """The bytes of a recording that have come so far. A reader waits for more only when it needs them."""

    def __init__(self, most_in_memory: int = _BYTES_IN_MEMORY) -> None:
        self.store = TemporaryStore(most_in_memory)
        self.has_ended = False

    def _pull(self, known_size: int) -> None:
        """Wait until the store is larger than that, or else set `has_ended`."""
        raise NotImplementedError

    def read(self, start: int, count: int) -> bytes:
        """Return up to `count` bytes from `start` on. Only at the end are there none."""
        while start >= (size := self.store.size) and not self.has_ended:
            self._pull(size)
        return self.store.read(start, count)

    def whole(self) -> ByteRanges:
        while not self.has_ended:
            self._pull(self.store.size)
        return self.store.as_ranges()


class StreamSpool(Spool):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__()
        self._read = getattr(stream, "read1", stream.read)  # read1 does not wait for a full block

    def _pull(self, known_size: int) -> None:
        try:
            block = self._read(_READ_BYTES)
        except ValueError:  # its message may quote the audio
            block = None
        if not isinstance(block, bytes | bytearray):
            raise DecodeError("cannot be read as bytes. Give a file object that is open, binary and blocking.")
        self.store.append(block)
        self.has_ended = not block
        if self.store.size > MAX_BYTES:
            raise DecodeError(TOO_LARGE, "too_long")


class SpoolReader:
    """A spool as it grows, as a file object for FFmpeg. `format` and `rate` are those of samples without a header.

    PyAV would swallow an interrupt in `read`, so what is raised there is raised again when the `with` block ends.
    """

    def __init__(self, spool: Spool, format: str | None = None, rate: int = 0) -> None:
        self._spool = spool
        self._position = 0
        self.format = format
        self.rate = rate
        self._failure: BaseException | None = None

    def read(self, count: int) -> bytes:
        try:
            content = b"" if self._failure else self._spool.read(self._position, count)
        except BaseException as error:
            content = b""
            self._failure = error
        self._position += len(content)
        return content

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if self._failure:
            raise self._failure


@lru_cache(maxsize=1)  # the segments of a recording follow one another, so its command runs once
def command_output(command: str) -> Spool:
    words = [shutil.which("bash") or "bash", "-o", "pipefail", "-c", command]
    with (
        tempfile.TemporaryFile() as messages,
        subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=messages) as process,
    ):
        assert process.stdout is not None
        output = StreamSpool(process.stdout)
        try:
            output.whole()
        except (DecodeError, DiskFull):
            process.kill()
            raise
        if process.wait():
            messages.seek(0)
            said = " ".join(messages.read().decode(errors="replace").split())[-300:]
            said = said if said.isprintable() and "\ufffd" not in said else "what it said is not text"
            raise DecodeError(f"is missing: the command failed with status {process.returncode} ({said}). Fix wav.scp.")
    return output
