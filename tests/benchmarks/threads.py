"""A network on two threads, alone and beside a process that keeps one of two cores busy."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np

from helpers import run

TURNS = 5


def threads(bench):
    work, model = bench.data.parent, bench.folder / "threads"
    run("./run.sh", "--work", work, "--stage", "1", "--stop-stage", "1", "--size", "small", "--systems", "afn_sigmoid")
    (train,), (dev,) = (bench.data.glob(f"{name}_logspec*") for name in ("train", "dev"))

    def seconds(count, **variables):
        """Of the second epoch, and of scoring."""
        environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(count))
        shutil.rmtree(model, ignore_errors=True)
        options = f"--config={work}/exp/conf/systems/afn_sigmoid.conf", "--epochs=2"
        run("local/train_nnet.py", *options, dev, dev, model, env=environment | variables)
        started = time.perf_counter()
        run("local/score.py", model, train, model / "scores", env=environment | variables)
        return json.loads((model / "history.json").read_text())["epochs"][1]["seconds"], time.perf_counter() - started

    def median_ratio(first, second):
        training, scoring = np.median([np.divide(first(), second()) for _ in range(TURNS)], axis=0)
        return f"{training:.2f} times as long in training, and {scoring:.2f} in scoring"

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    spinning = {"GOMP_SPINCOUNT": "300000", "OPENBLAS_THREAD_TIMEOUT": "26"}  # the libraries' defaults
    yield "Two threads when idle, against spinning ones: " + median_ratio(
        lambda: seconds(2), lambda: seconds(2, **spinning)
    )
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            yield "Two threads beside a busy process, against one: " + median_ratio(
                lambda: seconds(2), lambda: seconds(1)
            )
        finally:
            busy.kill()
            os.sched_setaffinity(0, cores)


BENCHMARKS = {"threads": threads}
