"""The recipe's own overheads."""

import os
import shutil

from benchmarks.timing import measure, ratio, side_by_side
from helpers import ROOT, run


def stage1(bench):
    def extract(jobs):
        work = bench.folder / "stage1"
        shutil.rmtree(work, ignore_errors=True)
        shutil.copytree(bench.data, work / "data")
        run("./run.sh", "--work", work, "--stage", "1", "--stop-stage", "1", "--systems", "cqcc_gmm", "--nj", jobs)

    yield ratio(
        "Stage 1 for CQCC with --nj 2", *side_by_side(lambda: extract(2), lambda: extract(1), rounds=1), "--nj 1"
    )


def startup(bench):
    programs = [path for pattern in ("run.sh", "local/*", "steps/*.sh", "utils/*") for path in ROOT.glob(pattern)]
    times = {
        path.name: side_by_side(lambda path=path: run(path, "--help"), rounds=1)[0]
        for path in programs
        if path.is_file() and os.access(path, os.X_OK)
    }
    slowest = max(times, key=times.get)
    yield f"--help: {times[slowest]:.2f} s at most ({slowest}), of {len(times)} entry points"
    for what in ("./run.sh on mini", "./run.sh with nothing to do"):
        yield f"{what}: {measure(ROOT / 'run.sh', '--work', bench.folder / 'mini')[0]:.1f} s"


BENCHMARKS = {"stage1": stage1, "startup": startup}
