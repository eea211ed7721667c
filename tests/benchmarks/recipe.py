"""The recipe's own overheads."""

import os
import shutil

from benchmarks.timing import measure, ratio, side_by_side
from helpers import ROOT, SHARED, run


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
    command = ROOT / "run.sh", "--work", bench.folder / "mini"
    run(*command)
    yield f"./run.sh with nothing to do: {measure(*command)[0]:.1f} s"


def detect(bench):
    work, folder = bench.folder / "detect", next(SHARED.glob("data/PA/*_train/flac"))
    shutil.copytree(bench.data, work / "data")
    options = "--size small --stage 1 --stop-stage 5 --systems cqcc_gmm --audit false --stress false"
    run("./run.sh", "--work", work, *options.split())
    command, file = ("local/detect.py", "--json", work / "exp/cqcc_gmm"), min(folder.iterdir())
    yield f"detect with a GMM on one file: {side_by_side(lambda: run(*command, file), rounds=3)[0]:.2f} s"

    def judge(jobs):
        (work / f"answers.{jobs}").write_text(run(*command, f"--nj={jobs}", folder).stdout)

    seconds = side_by_side(lambda: judge(2), lambda: judge(1), rounds=1)
    assert (work / "answers.1").read_text() == (work / "answers.2").read_text()
    yield ratio(f"detect on {len(list(folder.iterdir()))} files with --nj 2", *seconds, "--nj 1")


BENCHMARKS = {"stage1": stage1, "detect": detect, "startup": startup}
