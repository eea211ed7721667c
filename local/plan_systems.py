#!/usr/bin/env python3
"""Resolve a list of systems into CONF_DIR/features/NAME.conf and CONF_DIR/systems/NAME.conf.

Prints one line for each front end and each model directory:

  features NAME SETS_WORTH_STORING
  gmm|ivector|nnet NAME FEATURES [train]
  fusion NAME MEMBER+MEMBER... [train]

where `train` says that the train set must be scored too.

Example: local/plan_systems.py --systems="cqcc_gmm low=cqcc_gmm,high-freq=4000" --size=small exp/conf
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.kaldi._options import option
from spoofkit.kaldi._program import run_program
from spoofkit.systems._config import ATTACK_TYPES, SIZES
from spoofkit.systems._plan import make_plan


@dataclass(frozen=True)
class Options:
    systems: str = option("", "words of the form [NAME=]CONFIG[,option=value...]")
    seeds: str = option("1", "the seeds, with spaces between")
    size: str = option("paper", "the size", choices=SIZES)
    attack_type: str = option("replay", "the kind of spoofing", choices=ATTACK_TYPES)


def main(options: Options, folder: str) -> None:
    plan = make_plan(options.systems, options.seeds, options.size, options.attack_type)
    print(*plan.write(Path(folder)), sep="\n")


if __name__ == "__main__":
    run_program(main, __doc__, "CONF_DIR", Options)
