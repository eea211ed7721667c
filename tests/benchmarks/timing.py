"""The data and the clocks that the benchmarks share."""

import multiprocessing
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
import timeit
from functools import cached_property
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from helpers import ENVIRONMENT, ROOT, SHARED, run
from spoofkit.audio.reader import read_audio
from spoofkit.base.options import as_conf, build, read_conf
from spoofkit.base.runtime_tuning import keep_freed_memory
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import DataDir


class Bench:
    def __init__(self, folder):
        self.folder = folder

    @cached_property
    def data(self):
        run("local/prepare_data.py", "asvspoof2019_pa", SHARED / "data", self.folder / "data")
        return self.folder / "data"

    @cached_property
    def audio(self):
        return [read_audio(source, 16000) for source in list(DataDir(self.data / "train").audio().values())[::3]]

    def stored(self, settings):
        """Train, with its features in archives."""
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        (folder / "features.conf").write_text(as_conf(settings))
        paths = folder / "features.conf", self.data / "train", folder / "train", folder / "feats"
        run("steps/make_feats.sh", "--nj", "2", *paths)
        return folder / "train"


def front_end(name):
    return build([FeatureSettings], read_conf(ROOT / f"conf/features/{name}.conf"))[0]


def side_by_side(*ours, peers=(), rounds=2):
    """Each one's best time in seconds, ours first. They take turns, so that a slow spell of the machine hits all."""
    tuned = [(work, True) for work in ours] + [(work, "SAME_ALLOCATOR" in os.environ) for work in peers]
    return np.min([[_in_own_process(*contender) for contender in tuned] for _ in range(rounds)], axis=0)


def _in_own_process(work, tune_allocator):
    """Our programs tune glibc's allocator and the peers do not; the setting holds for a whole process."""
    results = multiprocessing.SimpleQueue()

    def timed():
        if tune_allocator:
            keep_freed_memory()
        results.put(min(timeit.repeat(work, number=1, repeat=2)))

    process = multiprocessing.get_context("fork").Process(target=timed)
    process.start()
    process.join(600)
    process.kill()
    assert process.exitcode == 0
    return results.get()


def ratio(what, ours, theirs, peer, unit="s"):
    return f"{what}: {theirs / ours:.2f} times as fast as {peer} ({ours:.4g} against {theirs:.4g} {unit})"


# A small parent, because a child's peak memory starts at its parent's.
_MEASURE = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)"""


def measure(*words):
    """Seconds, and the peak memory in MB of the command's largest process."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *map(str, words)], cwd=ROOT, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - started, int(done.stdout) / 1024


def describe_machine():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    kernels = {
        f"{pool['internal_api']} {pool.get('architecture')}" for pool in threadpool_info() if pool["user_api"] == "blas"
    }
    return f"{name[1] if name else platform.processor()}, {os.cpu_count()} cores, {', '.join(sorted(kernels))}"
