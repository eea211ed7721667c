"""Shared memory in which loaders hand batches over. It is used again and again, since mapping fresh memory for each
batch costs more than filling it."""

import math
import mmap
import os
import weakref
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spoofkit.base.memfd import MemFd

Shape = tuple[int, ...]


class BatchHandle(NamedTuple):
    """What crosses the pipe: only the shape of an array that lies in the buffer, and otherwise the array itself."""

    buffer: int | None
    content: Shape | np.ndarray


class SharedBuffers:
    """The trainer lends a buffer with each task, and lends it again only when nothing refers to the batch on it.

    The first batch sets the size of all buffers. A batch that has no buffer, or does not fit, goes through the pipe.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._file = MemFd()
        self._lent: set[int] = set()
        self._in_use: set[int] = set()

    @property
    def _bytes_each(self) -> int:
        return os.fstat(self._file.fileno()).st_size // max(1, self._count)

    @cached_property
    def _memory(self) -> mmap.mmap:
        return mmap.mmap(self._file.fileno(), 0)

    def _fits(self, shape: Shape) -> bool:
        return 4 * math.prod(shape) <= self._bytes_each

    def _on(self, buffer: int, shape: Shape) -> np.ndarray:
        return np.ndarray(shape, np.float32, self._memory, buffer * self._bytes_each)

    def lend(self) -> int | None:
        free = set(range(self._count)) - self._lent - self._in_use
        if not free or not self._bytes_each:
            return None
        buffer = min(free)
        self._lent.add(buffer)
        return buffer

    def take_back(self) -> None:
        """Take back the buffers of an epoch that was broken off."""
        self._lent.clear()

    def empty(self, buffer: int | None, shape: Shape) -> np.ndarray:
        return self._on(buffer, shape) if buffer is not None and self._fits(shape) else np.empty(shape, np.float32)

    def pack(self, buffer: int | None, array: np.ndarray) -> BatchHandle:
        """`array` is from `empty`."""
        return BatchHandle(buffer, array if array.flags.owndata else array.shape)

    def unpack(self, handle: BatchHandle) -> np.ndarray:
        buffer, content = handle
        self._lent -= {buffer}
        if isinstance(content, np.ndarray):
            if not self._bytes_each:
                with suppress(OSError):  # such as a limit on the size of files
                    os.ftruncate(self._file.fileno(), self._count * content.nbytes)
            return content
        assert buffer is not None
        array = self._on(buffer, content)
        self._in_use.add(buffer)
        weakref.finalize(array, self._in_use.discard, buffer)
        return array
