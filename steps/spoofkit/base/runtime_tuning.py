"""Tuning the allocator and the garbage collector. Only our own programs do this, not one that imports spoofkit."""

import atexit
import ctypes
import gc
import platform

_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


def keep_freed_memory() -> None:
    """By default glibc maps each large array anew, and every one of its pages then costs a fault."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def collect_garbage_less_often() -> None:
    """Importing torch or scikit-learn makes a million objects that all stay, and Python would walk them many times."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or it walks them again as it exits
