#!/usr/bin/env python3
"""Compare finished detectors on test sets, in one table. It is printed, and written to EXP_DIR as RESULTS.md and more.

Example: local/make_benchmark.py --system=aasist --test-set=in_the_wild data exp
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option


@dataclass(frozen=True)
class Options:
    system: tuple[str, ...] = option((), "a model directory in EXP_DIR that has raw scores; repeat it")
    test_set: tuple[str, ...] = option((), "a set in DATA_ROOT that they have scored; repeat it")
    command: str = option("", "the command to name as the table's origin")


def main(options: Options, data_root: str, exp: str) -> None:
    from spoofkit.report.benchmark import write_benchmark

    print(write_benchmark(options.system, options.test_set, Path(data_root), Path(exp), options.command))


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_ROOT EXP_DIR", Options)
