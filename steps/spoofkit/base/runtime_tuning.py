"""Tuning the allocator, the garbage collector and idle threads. A program that imports spoofkit is left alone."""

import atexit
import ctypes
import gc
import os
import platform

_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000
_USUAL_THRESHOLDS = gc.get_threshold()
_BRIEF_SPINNING = {"GOMP_SPINCOUNT": "500", "KMP_BLOCKTIME": "0", "OPENBLAS_THREAD_TIMEOUT": "14"}
_SIGNS_OF_OWN_CORES = ("SLURM_JOB_ID", "NSLOTS")  # Slurm's and Grid Engine's

is_own_program = False


def _tune_malloc(setting: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(setting, value)


def keep_freed_memory() -> None:
    """By default glibc maps each large array anew, and every one of its pages then costs a fault."""
    _tune_malloc(_M_MMAP_MAX, 0)
    _tune_malloc(_M_TRIM_THRESHOLD, 2**31 - 1)


def collect_garbage_less_often() -> None:
    """Importing torch or scikit-learn makes a million objects that all stay, and Python would walk them many times."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or it walks them again as it exits


def keep_memory_level() -> None:
    """For a server, once it has loaded its model.

    The arrays of a request that failed lie in cycles, and each thread would keep a heap as large as it ever needed.
    """
    gc.freeze()
    gc.set_threshold(*_USUAL_THRESHOLDS)
    _tune_malloc(_M_ARENA_MAX, 1)


def limit_spinning() -> None:
    """Idle threads that spin are fastest on cores of their own, and starve each other where cores are shared.

    The libraries read this once, as they are loaded. What the user has set holds.
    """
    if not {*_SIGNS_OF_OWN_CORES, "OMP_WAIT_POLICY"} & os.environ.keys():
        for name, value in _BRIEF_SPINNING.items():
            os.environ.setdefault(name, value)


def tune_own_program() -> None:
    global is_own_program
    is_own_program = True
    keep_freed_memory()
    collect_garbage_less_often()
    limit_spinning()
