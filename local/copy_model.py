#!/usr/bin/env python3
"""Copy what a model needs for scoring into another folder. Another model there is moved to _earlier/ beside it.

Example: local/copy_model.py models/aasist exp/aasist
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.pretrained.names import locate
from spoofkit.training.copying import copy_model


def main(source: str, target: str) -> None:
    copy_model(locate(source).path, Path(target))


if __name__ == "__main__":
    run_program(main, __doc__, "MODEL_DIR OUT_DIR")
