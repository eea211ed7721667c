#!/usr/bin/env python3
"""Plan a run, after stage 0: write its configs to WORK/exp/conf, and a table for each step to WORK/exp/plan.

Each row of a table holds the arguments of one call of that step. This also fetches any encoder, and checks the disk.

Example: local/plan_run.py --systems="cqcc_gmm lcnn_fft" --size=small egs/mini
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.pipeline.benchmark_plan import plan_of
from spoofkit.pipeline.options import RunOptions


def main(options: RunOptions, work: str) -> None:
    plan_of(options, Path(work)).enter_recipe().write()


if __name__ == "__main__":
    run_program(main, __doc__, "WORK", RunOptions)
