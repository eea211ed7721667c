#!/usr/bin/env python3
"""Fit a model's calibration and threshold on its raw dev scores (from score.py --raw), and store them in it.

Each additional pair names a file of raw scores, and the calibrated file to write.

Example: local/calibrate.py exp/cqcc_gmm data/dev raw_dev.txt raw_eval.txt eval.txt
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import path_pairs, run_program
from spoofkit.base.options import option


@dataclass(frozen=True)
class Options:
    keep: bool = option(False, "leave a stored calibration as it is, if the fit gives the same line")


def main(options: Options, folder: str, key: str, raw_dev: str, *words: str) -> None:
    from spoofkit.training.calibrating import calibrate_model

    calibrate_model(Path(folder), Path(key), Path(raw_dev), path_pairs(words, "RAW CALIBRATED"), options.keep)


if __name__ == "__main__":
    run_program(main, __doc__, "MODEL_DIR DEV_KEY RAW_DEV_SCORES [RAW] [CALIBRATED] [...]", Options)
