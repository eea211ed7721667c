"""Handing this machine's GPUs to local tasks, one owner at a time, even across dispatchers."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import IO


def visible_gpus() -> list[str]:
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return [name for name in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if name not in ("", "-1")]
    if not shutil.which("nvidia-smi"):
        return []
    listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    return [str(index) for index in range(sum(line.startswith("GPU ") for line in listing.splitlines()))]


def claim(gpus: list[str], count: int) -> dict[str, IO[str]] | None:
    """Open lock files by GPU, or None while too few are free. Closing a file gives its GPU back."""
    folder = Path(tempfile.gettempdir(), f"spoofkit-gpus-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    held: dict[str, IO[str]] = {}
    for gpu in gpus:
        lock = open(folder / gpu.replace("/", "_"), "a")  # noqa: SIM115 (the caller closes it)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            continue
        held[gpu] = lock
        if len(held) == count:
            return held
    for taken in held.values():
        taken.close()
    return None
