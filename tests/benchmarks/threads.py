"""A network on two threads, beside a process that keeps one of two cores busy."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from helpers import run

TURNS = 3


@contextmanager
def busy_process():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def threads(bench):
    work, model = bench.data.parent, bench.folder / "threads"
    run("./run.sh", "--work", work, "--stage", "1", "--stop-stage", "1", "--size", "small", "--systems", "afn_sigmoid")
    (dev,) = bench.data.glob("dev_logspec*")

    def second_epoch(count):
        environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(count))
        shutil.rmtree(model, ignore_errors=True)
        options = f"--config={work}/exp/conf/systems/afn_sigmoid.conf", "--epochs=2"
        run("local/train_nnet.py", *options, dev, dev, model, env=environment)
        return json.loads((model / "history.json").read_text())["epochs"][1]["seconds"]

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    try:
        with busy_process():
            shared = [second_epoch(2) / second_epoch(1) for _ in range(TURNS)]
        yield f"Two threads beside a busy process: {np.median(shared):.2f} times as long as one"
    finally:
        os.sched_setaffinity(0, cores)


BENCHMARKS = {"threads": threads}
