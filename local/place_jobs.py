#!/usr/bin/env python3
"""Decide from cmd.sh's dispatchers which work goes to a GPU, and check that this machine's can be used.

Prints a line each for the device, the cores of a process that trains a network, and the dispatchers for features, for
a self-supervised encoder, for training networks, for scoring, and for scoring with networks.

Example: local/place_jobs.py --cuda-cmd="utils/slurm.py --gpu 1" --decode-cmd=utils/slurm.py egs/mini
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.pipeline.options import PlacementOptions
from spoofkit.pipeline.placement import place_jobs


@dataclass(frozen=True)
class Options(PlacementOptions):
    networks: bool = option(True, "the run has a network or an encoder, so the GPU matters")


def main(options: Options, work: str) -> None:
    print(*vars(place_jobs(options, Path(work), options.networks)).values(), sep="\n")


if __name__ == "__main__":
    run_program(main, __doc__, "WORK", Options)
