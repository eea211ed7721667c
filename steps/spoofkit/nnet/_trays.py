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

from spoofkit.base._nameless_file import NamelessFile

Shape = tuple[int, ...]


class Parcel(NamedTuple):
    """What crosses the pipe: only the shape of an array that lies on the tray, and otherwise the array itself."""

    tray: int | None
    content: Shape | np.ndarray


class Trays:
    """The trainer lends a tray with each task, and lends it again only when nothing refers to the batch on it.

    The first batch sets the size of all trays. A batch that has no tray, or does not fit, goes through the pipe.
    """

    def __init__(self, count: int) -> None:
        self._count, self._file = count, NamelessFile()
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

    def _on(self, tray: int, shape: Shape) -> np.ndarray:
        return np.ndarray(shape, np.float32, self._memory, tray * self._bytes_each)

    def lend(self) -> int | None:
        free = set(range(self._count)) - self._lent - self._in_use
        if not free or not self._bytes_each:
            return None
        self._lent.add(tray := min(free))
        return tray

    def take_back(self) -> None:
        """Those of an epoch that was broken off."""
        self._lent.clear()

    def empty(self, tray: int | None, shape: Shape) -> np.ndarray:
        return self._on(tray, shape) if tray is not None and self._fits(shape) else np.empty(shape, np.float32)

    def pack(self, tray: int | None, array: np.ndarray) -> Parcel:
        """`array` is from `empty`."""
        return Parcel(tray, array if array.flags.owndata else array.shape)

    def unpack(self, parcel: Parcel) -> np.ndarray:
        tray, content = parcel
        self._lent -= {tray}
        if isinstance(content, np.ndarray):
            if not self._bytes_each:
                with suppress(OSError):  # such as a limit on the size of files
                    os.ftruncate(self._file.fileno(), self._count * content.nbytes)
            return content
        assert tray is not None
        array = self._on(tray, content)
        self._in_use.add(tray)
        weakref.finalize(array, self._in_use.discard, tray)
        return array
