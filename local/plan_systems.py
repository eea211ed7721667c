#!/usr/bin/env python3
"""Resolve a list of systems into CONF_DIR/features/NAME.conf and CONF_DIR/systems/NAME.conf.

Prints one line for each front end and each model directory:

  features NAME SETS_WORTH_STORING
  copies SET ORIGINAL_SET COUNT THROUGH_ROOMS
  given NAME MODEL_DIR
  ready NAME - [SET...]
  gmm|ivector|svm|nnet NAME FEATURES [SET...]
  fusion NAME MEMBER+MEMBER... [SET...]
  code NAME NETWORK_FILE
  varied NAME SUFFIX
  gpus NAME COUNT

where `copies` is a data directory of varied copies to make, and the SETs are those to score beside dev and eval.
`given` and `ready` are a model that is used as it is. `varied` says that a system is trained on trainSUFFIX
and calibrated on devSUFFIX, and `gpus` that it gets fewer than --num-gpus.

Example: local/plan_systems.py --systems="cqcc_gmm low=cqcc_gmm,high-freq=4000" --size=small exp/conf
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.pipeline.compat import as_lines
from spoofkit.pipeline.options import SystemOptions


@dataclass(frozen=True)
class Options(SystemOptions):
    train: str = option("train", "the data directory that systems are trained on")


def main(options: Options, folder: str) -> None:
    systems = options.listed(options.train)
    systems.write_configs(Path(folder))
    print(*as_lines(systems, options.num_gpus), sep="\n")


if __name__ == "__main__":
    run_program(main, __doc__, "CONF_DIR", Options)
