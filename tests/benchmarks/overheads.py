"""The cost of small work, beside the release 7d17e82. It needs a git clone."""

import os
import resource
import shutil
import time

import numpy as np

import spoofkit
from benchmarks.timing import ratio, release_tree
from helpers import RATE, ROOT, SHARED, count_starts, run, write_wav

RELEASE = "7d17e82"
TURNS = 3
QUICK_TURNS = 7  # for work of milliseconds, on which a slow spell of the machine weighs more
SMALLEST_RUN = ["--prepare-opts", "--prompts=2", "--nj", "2", "--stress", "false"]
SMALLEST_RUN += ["--systems", "gmm=lfcc_gmm,num-components=2,num-iters=2"]

# The front end's method has another name in the release.
_WARM_CALLS = """import sys, timeit, spoofkit
detector = spoofkit.load(sys.argv[1])
samples = spoofkit.audio.read(sys.argv[2])
front_end = detector._model.front_end
extract = getattr(front_end, "extract", None) or front_end.of_samples
for work in (lambda: list(extract([samples])), lambda: detector.detect(sys.argv[2])):
    print(sorted(timeit.repeat(work, number=1, repeat=41))[20])"""


def _cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _run_afresh(tree, work, *options, **variables):
    """Return the CPU seconds and the wall seconds of run.sh in an empty work folder."""
    shutil.rmtree(work, ignore_errors=True)
    cpu, wall = _cpu_seconds(), time.perf_counter()
    run(tree / "run.sh", "--work", work, *options, cwd=tree, env={"PYTHONPATH": f"{tree}/steps"} | variables)
    return _cpu_seconds() - cpu, time.perf_counter() - wall


def smallest_run(bench):
    trees, work = (ROOT, release_tree(RELEASE, bench.folder)), bench.folder / "smallest"
    starts = []
    for tree in trees:
        counter = bench.folder / f"starts_{len(starts)}"
        _run_afresh(tree, work, *SMALLEST_RUN, PYTHONPATH=f"{tree}/steps{os.pathsep}{count_starts(counter)}")
        starts.append(len((counter / "starts").read_text().splitlines()))
    yield f"One GMM on 40 files starts Python {starts[0]} times, and {RELEASE} {starts[1]} times"
    turns = [[_run_afresh(tree, work, *SMALLEST_RUN)[0] for tree in trees] for _ in range(TURNS)]
    yield ratio("That run", *np.min(turns, axis=0), RELEASE, "CPU-seconds")


def channel_vector(bench):
    trees, work = (ROOT, release_tree(RELEASE, bench.folder)), bench.folder / "channel"
    shutil.copytree(bench.data, work / "data")
    options = "--stage 1 --stop-stage 5 --systems svm=channel_svm,augmented-copies=0 --audit false --stress false"
    run("./run.sh", "--work", work, *options.split())
    speech = np.concatenate([spoofkit.audio.read(path) for path in sorted(SHARED.glob("data/PA/*_dev/flac/*"))[:2]])
    words = "python3", "-c", _WARM_CALLS, work / "exp/svm", write_wav(work / "call.wav", speech[: 4 * RATE])
    turns = [
        [list(map(float, run(*words, env={"PYTHONPATH": f"{tree}/steps"}).stdout.split())) for tree in trees]
        for _ in range(QUICK_TURNS)
    ]
    vector, detect = 1000 * np.min(turns, axis=0).T
    yield ratio("The channel vector of 4 s", *vector, RELEASE, "ms")
    yield ratio("A warm detect of 4 s with channel_svm", *detect, RELEASE, "ms")


def demonstration(bench):
    trees = ROOT, release_tree(RELEASE, bench.folder)
    yield ratio("./run.sh on mini", *(_run_afresh(tree, bench.folder / "demo")[1] for tree in trees), RELEASE)


BENCHMARKS = {"smallest": smallest_run, "channel": channel_vector, "demonstration": demonstration}
