#!/usr/bin/env python3
"""Check a run's options and this machine's GPU, and take over a work folder that was moved or is of an earlier release.

run.sh calls it before stage 0. It prints the device that the run will use.

Example: local/check_run.py --systems="cqcc_gmm lcnn_fft" egs/mini
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.pipeline.benchmark_plan import plan_of
from spoofkit.pipeline.migration import migrate
from spoofkit.pipeline.options import RunOptions
from spoofkit.pipeline.relocation import follow_move


def main(options: RunOptions, work: str) -> None:
    plan = plan_of(options, Path(work), try_gpu=True).enter_recipe()
    migrate(plan)
    follow_move(plan.work)
    print(plan.placed.device)


if __name__ == "__main__":
    run_program(main, __doc__, "WORK", RunOptions)
