#!/usr/bin/env python3
"""Try each planned system for a few steps through the dispatchers, and estimate the real run's time, memory and disk.

`run.sh --rehearse true` calls it, after stage 0. It leaves only its logs, in WORK/exp/log.

Example: local/rehearse.py --systems=lcnn_fft egs/mini
"""

from dataclasses import dataclass, replace
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.pipeline.compat import from_lines
from spoofkit.pipeline.options import RunOptions
from spoofkit.pipeline.plan import Plan


@dataclass(frozen=True)
class Options(RunOptions):
    plan: str = option("", "in place of --systems: what local/plan_systems.py printed")
    train: str = option("train", "with --plan: the data directory in WORK/data that would be trained on")


def main(options: Options, work: str) -> int:
    from spoofkit.pipeline.rehearsal import rehearse
    from spoofkit.pipeline.rehearsal_table import rehearsal_summary

    systems = from_lines(options.plan, Path(work, "exp/conf"), options.train) if options.plan else None
    plan = Plan(replace(options, rehearse=True), Path(work), systems, try_gpu=True)
    plan.systems.write_configs(plan.exp / "conf")
    outcome = rehearse(plan if options.plan else plan.enter_recipe())
    print(rehearsal_summary(outcome), flush=True)
    failed = [system for system in outcome.systems if system.fault]
    for fault in dict.fromkeys(system.fault for system in failed):
        log.error(f"{', '.join(system.name for system in failed if system.fault == fault)} would fail: {fault}")
    outcome.storage.check()
    return int(bool(failed))


if __name__ == "__main__":
    run_program(main, __doc__, "WORK", Options)
