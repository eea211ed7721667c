"""Handing this machine's GPUs to tasks, one owner at a time, even across dispatchers.

Grid Engine and Kaldi's run.pl leave all of a machine's GPUs in a job's sight. So a job that asked for N starts through
`gpu_launcher`, which narrows them to N that are free.
"""

import fcntl
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import IO


def ask_nvidia_smi(*options: str) -> str:
    if not shutil.which("nvidia-smi"):
        return ""
    return subprocess.run(["nvidia-smi", *options], capture_output=True, text=True, errors="replace").stdout


def visible_gpus() -> list[str]:
    if "CUDA_VISIBLE_DEVICES" in os.environ:  # Slurm writes NoDevFiles for none
        return [name for name in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if name not in ("", "-1", "NoDevFiles")]
    return [str(index) for index in range(sum(line.startswith("GPU ") for line in ask_nvidia_smi("-L").splitlines()))]


def claim(gpus: list[str], count: int) -> dict[str, IO[str]] | None:
    """Open lock files by GPU, or None while too few are free. Closing a file gives its GPU back."""
    folder = Path(f"/tmp/spoofkit-gpus-{os.getuid()}")  # not TMPDIR, of which Grid Engine gives each job its own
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


def idlest_first(gpus: list[str]) -> list[str]:
    """Other users' jobs hold none of our locks, but they show in the memory that is in use."""
    listing = ask_nvidia_smi("--query-gpu=index,memory.used", "--format=csv,noheader,nounits")
    used = {index: int(megabytes) for index, megabytes in re.findall(r"^(\d+), *(\d+)$", listing, re.MULTILINE)}
    return sorted(gpus, key=lambda gpu: used.get(gpu, 0))


def environment_for(gpus: list[str]) -> dict[str, str]:
    # CUDA numbers the cards fastest first unless it is told otherwise, and nvidia-smi by their place on the bus.
    order = {} if "CUDA_VISIBLE_DEVICES" in os.environ else {"CUDA_DEVICE_ORDER": "PCI_BUS_ID"}
    return {"CUDA_VISIBLE_DEVICES": ",".join(gpus), **order}
