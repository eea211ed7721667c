"""The processor's cores."""

import os


def usable_cores() -> int:
    """Count the cores that this process may use. In a scheduler's allocation they are fewer than all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
