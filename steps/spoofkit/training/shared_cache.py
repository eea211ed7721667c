"""Arrays that all the loaders of a training share."""

import fcntl
import os
import struct
from contextlib import suppress

import numpy as np

from spoofkit.base.memfd import MemFd

_OFFSET = struct.Struct("q")
_SHAPE = struct.Struct("qq")  # a vector has 0 columns


class SharedCache:
    """Keeps what is put first, until the budget is spent. Evicting would gain nothing under shuffling.

    The file begins with an offset for each slot, which is 0 until its array is complete.
    """

    def __init__(self, slots: int, megabytes: int) -> None:
        self._limit = slots * _OFFSET.size + (megabytes << 20)
        self._file = MemFd()
        os.ftruncate(self._file.fileno(), slots * _OFFSET.size)

    def get(self, slot: int) -> np.ndarray | None:
        descriptor = self._file.fileno()
        (offset,) = _OFFSET.unpack(os.pread(descriptor, _OFFSET.size, slot * _OFFSET.size))
        if not offset:
            return None
        rows, columns = _SHAPE.unpack(os.pread(descriptor, _SHAPE.size, offset))
        array = np.empty((rows, columns) if columns else rows, np.float32)
        return array if os.preadv(descriptor, [array.data], offset + _SHAPE.size) == array.nbytes else None

    def put(self, slot: int, array: np.ndarray) -> None:
        descriptor = self._file.fileno()
        fcntl.lockf(descriptor, fcntl.LOCK_EX)
        with suppress(OSError):  # without room, it is made again when it is next needed
            end = os.fstat(descriptor).st_size
            if end + _SHAPE.size + 4 * array.size <= self._limit:
                record = _SHAPE.pack(*(*array.shape, 0)[:2]) + array.astype(np.float32, copy=False).tobytes()
                if os.pwrite(descriptor, record, end) == len(record):
                    os.pwrite(descriptor, _OFFSET.pack(end), slot * _OFFSET.size)
        fcntl.lockf(descriptor, fcntl.LOCK_UN)
