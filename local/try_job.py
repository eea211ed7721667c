#!/usr/bin/env python3
"""Do a little of a job's work on a sample, and write what was measured. local/rehearse.py sends this to the queue.

Example: local/try_job.py features conf/features/cqcc.conf sample measured
"""

from spoofkit.base.entry_point import run_program
from spoofkit.models.run_options import NetworkRunOptions


def main(options: NetworkRunOptions, *words: str) -> None:
    from spoofkit.pipeline.rehearsal_jobs import try_job

    try_job(options, *words)


if __name__ == "__main__":
    run_program(main, __doc__, "features|train|score CONFIG SAMPLE_DIR OUT_DIR", NetworkRunOptions)
