#!/usr/bin/env python3
"""Evaluate the scored systems: print the main table, and write results.json, RESULTS.md and report.html to EXP_DIR.

Example: local/make_report.py --pdf data exp
"""

import shlex
import sys
from dataclasses import replace
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.report.report import ReportOptions, make_report


def main(options: ReportOptions, data_root: str, exp: str) -> None:
    options = replace(options, command=options.command or shlex.join(sys.argv))
    print(make_report(options, Path(data_root), Path(exp)))


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_ROOT EXP_DIR", ReportOptions)
