"""A network on two threads, alone and beside a process that keeps one of two cores busy."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from helpers import run

TURNS = 3
SPINNING = {"GOMP_SPINCOUNT": "300000", "OPENBLAS_THREAD_TIMEOUT": "26"}  # the libraries' defaults

# It starts to work once the file that it is given exists.
_BUSY = """import os, sys, time
while not os.path.exists(sys.argv[1]):
    time.sleep(0.01)
while True:
    pass"""


@contextmanager
def busy_process(after):
    with subprocess.Popen([sys.executable, "-c", _BUSY, after]) as process:
        try:
            yield
        finally:
            process.kill()


def threads(bench):
    work, model = bench.data.parent, bench.folder / "threads"
    run("./run.sh", "--work", work, "--stage", "1", "--stop-stage", "1", "--size", "small", "--systems", "afn_sigmoid")
    (dev,) = bench.data.glob("dev_logspec*")

    def second_epoch(count, busy_after="never", **variables):
        environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(count))
        shutil.rmtree(model, ignore_errors=True)
        options = f"--config={work}/exp/conf/systems/afn_sigmoid.conf", "--epochs=2"
        with busy_process(busy_after):
            run("local/train_nnet.py", *options, dev, dev, model, env=environment | variables)
        return json.loads((model / "history.json").read_text())["epochs"][1]["seconds"]

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    try:
        idle = [second_epoch(2) / second_epoch(2, **SPINNING) for _ in range(TURNS)]
        yield f"Two threads when idle: {np.median(idle):.2f} times as long as spinning ones"
        for when, file in (("first", work), ("after the first epoch", model / "checkpoint.safetensors")):
            shared = [second_epoch(2, file) / second_epoch(1, file) for _ in range(TURNS)]
            yield f"Two threads beside a busy process that starts {when}: {np.median(shared):.2f} times as long as one"
    finally:
        os.sched_setaffinity(0, cores)


BENCHMARKS = {"threads": threads}
