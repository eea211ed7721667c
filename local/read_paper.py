#!/usr/bin/env python3
"""Check a paper's file, and print the options of run.sh that it chooses, as lines of `name value`.

PAPER is a .toml file, or the name of one in conf/papers.

Example: local/read_paper.py lai
"""

from spoofkit.base.entry_point import run_program
from spoofkit.report.paper.spec import read_paper


def main(name: str) -> None:
    paper = read_paper(name)
    print("recipe", paper.recipe)
    print("prepare_opts", *paper.prepare_opts.split())
    print("systems", *paper.specifications())
    print("seeds", *range(1, paper.seeds + 1))


if __name__ == "__main__":
    run_program(main, __doc__, "PAPER")
