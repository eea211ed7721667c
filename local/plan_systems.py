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

from spoofkit.base._options import option
from spoofkit.base._program import run_program
from spoofkit.systems._config import ATTACK_TYPES, SIZES
from spoofkit.systems._plan import make_plan


@dataclass(frozen=True)
class Options:
    systems: str = option("", "words of the form [NAME=]CONFIG[,option=value...]")
    seeds: str = option("1", "the seeds, with spaces between")
    size: str = option("paper", "the size", choices=SIZES)
    attack_type: str = option("replay", "the kind of spoofing", choices=ATTACK_TYPES)
    overrides: str = option("", "words of the form CONFIG,option=value..., which count as further lines of that config")
    recipe_overrides: str = option("", "the same, from a recipe; they need not concern any of the systems")
    train: str = option("train", "the data directory that systems are trained on")
    trust_code: bool = option(False, "allow model directories that run their own network file")
    num_gpus: int = option(1, "the GPUs that may train one network together", least=1)


def main(options: Options, folder: str) -> None:
    plan = make_plan(
        options.systems,
        options.seeds,
        options.size,
        options.attack_type,
        options.overrides,
        options.train,
        options.trust_code,
        options.recipe_overrides,
    )
    print(*plan.write(Path(folder)), *plan.gpu_lines(options.num_gpus), sep="\n")


if __name__ == "__main__":
    run_program(main, __doc__, "CONF_DIR", Options)
