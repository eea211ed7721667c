#!/usr/bin/env python3
"""Try each planned system for a few steps through the dispatchers, and estimate the real run's time, memory and disk.

`run.sh --rehearse true` calls it, after stage 0. It leaves only its logs, in WORK/exp/log.

Example: local/rehearse.py --systems=lcnn_fft egs/mini
"""

from dataclasses import replace
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.pipeline.options import RunOptions
from spoofkit.pipeline.plan import Plan


def main(options: RunOptions, work: str) -> int:
    from spoofkit.pipeline.rehearsal import rehearse
    from spoofkit.pipeline.rehearsal_table import rehearsal_summary

    plan = Plan(replace(options, rehearse=True), Path(work), try_gpu=True)
    plan.systems.write_configs(plan.exp / "conf")
    outcome = rehearse(plan.enter_recipe())
    print(rehearsal_summary(outcome), flush=True)
    failed = [system for system in outcome.systems if system.fault]
    for fault in dict.fromkeys(system.fault for system in failed):
        log.error(f"{', '.join(system.name for system in failed if system.fault == fault)} would fail: {fault}")
    outcome.storage.check()
    return int(bool(failed))


if __name__ == "__main__":
    run_program(main, __doc__, "WORK", RunOptions)
