"""How idle threads wait. Only our own programs set this; one that imports spoofkit is left alone.

OpenMP threads that spin are fastest on cores of their own, and starve each other as soon as another process wants
one. GNU OpenMP reads its spin count only once, but by its manual it hardly spins while it has more threads than cores.
So we watch the load, and hold some sleeping threads for as long as the cores are shared. They do no work, so no result
depends on them.
"""

import ctypes
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_CPU_TIMES = Path("/proc/stat")
_SECONDS_BETWEEN_LOOKS = 0.25
_TOLERATED_LOAD = 0.3  # in cores, beyond those that we leave free
_may_adapt = False


def share_cores() -> None:
    """Choose the policy, unless the user has. Call it before the libraries are loaded, which is when they read it."""
    global _may_adapt
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "14")
    if {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT"} & os.environ.keys():
        return
    os.environ.setdefault("KMP_BLOCKTIME", "0")  # for LLVM's OpenMP, as on macOS
    _may_adapt = _CPU_TIMES.exists()


def adapt_to_load(threads: int) -> None:
    """Start watching the load on behalf of this many OpenMP threads, whose library must be loaded."""
    if _may_adapt and threads > 1:
        _start_watching(threads)


@cache
def _start_watching(threads: int) -> None:
    try:
        openmp = ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD)
    except OSError:  # torch was built with another OpenMP
        return
    threading.Thread(target=_watch, args=(openmp, threads), daemon=True).start()


def _others_seconds(cores: set[int]) -> float:
    """Return the CPU time that other processes have had on these cores, from an arbitrary start."""
    names = {f"cpu{core}" for core in cores}
    ticks = 0
    for line in _CPU_TIMES.read_text().splitlines():
        name, *counts = line.split()
        if name in names:
            ticks += sum(map(int, counts[:3]))  # user, nice and system
    return ticks / os.sysconf("SC_CLK_TCK") - time.process_time()


def are_cores_shared(threads: int) -> bool:
    """Measure for a moment whether other processes leave fewer cores than we have threads."""
    cores = os.sched_getaffinity(0)
    started = time.monotonic()
    before = _others_seconds(cores)
    time.sleep(_SECONDS_BETWEEN_LOOKS)
    load = (_others_seconds(cores) - before) / (time.monotonic() - started)
    return load > len(cores) - threads + _TOLERATED_LOAD


@contextmanager
def _without_spinning(openmp: ctypes.CDLL) -> Iterator[None]:
    """Hold a team of more threads than there are cores. It lasts as long as the thread that made it."""
    release = threading.Event()

    def hold_team() -> None:
        do_nothing = ctypes.CDLL(None).getpid
        openmp.GOMP_parallel(do_nothing, None, len(os.sched_getaffinity(0)) + 1, 0)
        release.wait()

    threading.Thread(target=hold_team, daemon=True).start()
    yield
    release.set()


def _watch(openmp: ctypes.CDLL, threads: int) -> None:
    while True:
        if are_cores_shared(threads):
            with _without_spinning(openmp):
                while are_cores_shared(threads):
                    pass
