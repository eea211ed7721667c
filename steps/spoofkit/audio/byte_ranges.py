"""Ranges of a file that can be read as a file of their own."""

import io
import os
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import IO, Any, NamedTuple

_SEARCH_BYTES = 1 << 20
_LAST_POSITION = 1 << 62  # a header's placeholder for a length can lead a decoder past what an offset can hold
TRUNCATED = "is truncated: it ends before its header says it should. Copy or export it again."
CUT_STREAM = "states no length and stops in the middle of a frame, so it may have been cut short"

Warn = Callable[[str], None]  # takes words that follow the recording's name


class ByteRanges:
    """Ranges of an open file, and literal bytes, joined. It has no position, so threads and forks may share it."""

    def __init__(self, descriptor: int, parts: Sequence[range | bytes]) -> None:
        self._descriptor = descriptor
        self._parts = parts
        self._starts = [0, *accumulate(map(len, parts))]
        self.size = self._starts[-1]

    def _between(self, start: int, end: int) -> list[range | bytes]:
        parts = []
        number = bisect_right(self._starts, start) - 1
        while number < len(self._parts) and (first := self._starts[number]) < end:
            parts.append(self._parts[number][max(0, start - first) : end - first])
            number += 1
        return parts

    def read(self, start: int, count: int) -> bytes:
        if len(self._parts) == 1 and isinstance(whole := self._parts[0], range):  # stage 0 reads millions of headers
            wanted = whole[start : start + count]
            return os.pread(self._descriptor, len(wanted), wanted.start)
        return b"".join(
            part if isinstance(part, bytes) else os.pread(self._descriptor, len(part), part.start)
            for part in self._between(start, start + count)
        )

    def number(self, start: int, count: int, order: Any = "big") -> int:
        return int.from_bytes(self.read(start, count), order)

    def select(self, *parts: range | bytes) -> "ByteRanges":
        """Join ranges of these bytes, and literal bytes, without copying."""
        selected: list[range | bytes] = []
        for part in parts:
            if isinstance(part, bytes):
                selected.append(part)
            else:
                selected += self._between(part.start, part.stop)
        return ByteRanges(self._descriptor, selected)

    def find(self, text: bytes, start: int, test: Callable[[int], object] = lambda position: True) -> int:
        """Return the first position from `start` on that holds the text and passes the test, or else the size."""
        for block_start in range(start, self.size, _SEARCH_BYTES):
            block = self.read(block_start, _SEARCH_BYTES + len(text) - 1)
            offset = block.find(text)
            while offset >= 0:
                if test(block_start + offset):
                    return block_start + offset
                offset = block.find(text, offset + 1)
        return self.size

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_Stream(self), 1 << 16)


class _Stream(io.RawIOBase):
    def __init__(self, data: ByteRanges) -> None:
        self._data = data
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        wanted = offset + (0, self._position, self._data.size)[whence]
        self._position = min(max(0, wanted), _LAST_POSITION)
        return self._position

    def readinto(self, buffer: Any) -> int:
        content = self._data.read(self._position, len(buffer))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


class ContainerSegment(NamedTuple):
    """What a decoder can take as one well-formed file. A recording has several if files were joined end to end."""

    data: ByteRanges
    demuxer: str = ""  # FFmpeg's, where soundfile is not to be tried
    rate: int = 0  # 0 leaves it to the decoder
    seconds: float | None = None  # None leaves it to the decoder, and 0 says that only decoding it all will tell
    channels: int = 0  # 0 leaves it to the decoder
    is_open_ended: bool = False  # it states no length, so it is whole wherever it ends


def open_ended(data: ByteRanges, demuxer: str = "") -> ContainerSegment:
    return ContainerSegment(data, demuxer, seconds=0.0, is_open_ended=True)


def skip_padding(data: ByteRanges, position: int) -> int:
    """Return the first position from this one on that is neither a zero nor part of an ID3 or APE tag."""
    while head := data.read(position, 32):
        if head[0] == 0 and head[4:8] != b"ftyp":
            block = data.read(position, 1 << 16)
            zeros = len(block) - len(block.lstrip(b"\0"))
            position += zeros - 3 if zeros > 3 and data.read(position + zeros + 1, 4) == b"ftyp" else zeros
        elif head[:3] == b"ID3" and len(head) >= 10 and max(head[6:10]) < 128:
            size = sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))
            position += size + (20 if head[5] & 16 else 10)
        elif head[:3] == b"TAG":
            position += 128
        elif head[:8] == b"APETAGEX":
            position += 32 + int.from_bytes(head[12:16], "little")
        else:
            break
    return min(position, data.size)
