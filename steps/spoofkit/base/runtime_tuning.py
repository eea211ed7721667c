"""Tuning the allocator and the threads. Only our own programs do this; one that imports spoofkit is left alone."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4


def keep_freed_memory() -> None:
    """By default glibc maps each large array anew, and every one of its pages then costs a fault."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def share_cores() -> None:
    """Idle threads spin for milliseconds by default, and so starve each other as soon as another process wants a core.

    A short spin still bridges the gap between two layers of a network. The libraries read this when they are loaded.
    """
    if not {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME"} & os.environ.keys():
        os.environ |= {"GOMP_SPINCOUNT": "500", "KMP_BLOCKTIME": "0"}
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "14")
