#!/usr/bin/env python3
"""Try each planned system for a few steps through the dispatchers, and estimate the real run's time, memory and disk.

`run.sh --rehearse true` calls it, after stage 0 and local/plan_systems.py. It leaves only its logs, in WORK/exp/log.

Example: local/rehearse.py --plan="$(local/plan_systems.py --systems=lcnn_fft egs/mini/exp/conf)" egs/mini
"""

from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._program import run_program
from spoofkit.systems._run_options import RehearsalOptions


def main(options: RehearsalOptions, work: str) -> int:
    from spoofkit.report._forecast import forecast_text
    from spoofkit.systems._rehearsal import rehearse

    outcome = rehearse(options, Path(work).absolute())
    print(forecast_text(outcome), flush=True)
    failed = [system for system in outcome.systems if system.fault]
    for fault in dict.fromkeys(system.fault for system in failed):
        log.error(f"{', '.join(system.name for system in failed if system.fault == fault)} would fail: {fault}")
    outcome.storage.check()
    return int(bool(failed))


if __name__ == "__main__":
    run_program(main, __doc__, "WORK", RehearsalOptions)
