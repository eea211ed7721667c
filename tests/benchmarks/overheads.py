"""The cost of small work."""

import os
import resource
import shutil
import time

from helpers import ROOT, count_starts, run

SMALLEST_RUN = ["--prepare-opts", "--prompts=2", "--nj", "2", "--stress", "false"]
SMALLEST_RUN += ["--systems", "gmm=lfcc_gmm,num-components=2,num-iters=2"]


def _timed(work, *options, **variables):
    """Return the CPU seconds and the wall seconds of run.sh."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    run("./run.sh", "--work", work, *options, env=variables)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - started


def smallest_run(bench):
    counter = count_starts(bench.folder / "starts")
    cpu_seconds, _ = _timed(bench.folder / "smallest", *SMALLEST_RUN, PYTHONPATH=f"{ROOT}/steps{os.pathsep}{counter}")
    starts = len((counter / "starts").read_text().splitlines())
    yield f"One GMM on 40 files starts Python {starts} times, and takes {cpu_seconds:.1f} CPU-seconds"


def demonstration(bench):
    work = bench.folder / "demo"
    shutil.rmtree(work, ignore_errors=True)
    yield f"./run.sh on mini takes {_timed(work)[1]:.0f} s, and {_timed(work)[1]:.1f} s with nothing left to do"


BENCHMARKS = {"smallest": smallest_run, "demonstration": demonstration}
