"""Reading one recording several times, or a window at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import count, takewhile

import numpy as np

from spoofkit.audio.mixing import BLOCK_FRAMES
from spoofkit.audio.pipes import TemporaryStore
from spoofkit.audio.reader import Stream, open_stream
from spoofkit.base.console import warn_once
from spoofkit.kaldi.datadir import AudioSource

_BLOCK_BYTES = 4 * BLOCK_FRAMES


class Recording:
    """Audio that can be read at any rate. With `keep`, it is decoded only once, however often it is read."""

    def __init__(self, stream: Callable[[], Stream], keep: bool = False) -> None:
        self._open = stream
        self._keep = keep

    @classmethod
    def of(cls, source: AudioSource, keep: bool = False, warn: Callable[[str], None] = warn_once) -> "Recording":
        return cls(partial(open_stream, source, warn), keep)

    def at(self, rate: int) -> Iterator[np.ndarray]:
        yield from (self._replayed() if self._keep else self._open()).at(rate)

    @cached_property
    def _kept(self) -> tuple[int, TemporaryStore]:
        stream = self._open()
        store = TemporaryStore()
        for block in stream.blocks:
            store.append(block.astype(np.float32, copy=False).tobytes())
        return stream.rate, store

    def _replayed(self) -> Stream:
        rate, store = self._kept

        def block(offset: int) -> np.ndarray:
            return np.frombuffer(bytearray(store.read(offset, _BLOCK_BYTES)), np.float32)

        return Stream(rate, takewhile(len, map(block, count(0, _BLOCK_BYTES))))


def sliding_windows(stream: Stream, seconds: float, hop_seconds: float) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each window, (samples,), after the index of its first sample.

    The last is moved back to end with the recording, so all are whole.
    """
    size = round(seconds * stream.rate)
    hop = max(1, round(hop_seconds * stream.rate))
    held = np.zeros(0, np.float32)
    first = 0
    start = 0
    covered = 0
    for block in stream.blocks:
        first = first + max(0, len(held) - size)
        held = np.concatenate([held[-size:], block])
        while start + size <= first + len(held):
            yield start, held[start - first :][:size]
            covered = start + size
            start += hop
    if covered < first + len(held):
        yield first + max(0, len(held) - size), held[-size:]
