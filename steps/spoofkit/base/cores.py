"""The processor's cores."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def usable_cores() -> int:
    """Count the cores that this process may use. In a scheduler's allocation they are fewer than all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def job_cores() -> int:
    """Count the cores that this job should keep busy. A dispatcher says so by the limit on its threads."""
    threads = os.environ.get("OMP_NUM_THREADS", "")
    return min(usable_cores(), int(threads)) if threads.isdecimal() and int(threads) else usable_cores()
