#!/usr/bin/env python3
"""Say how much disk the features of these data directories will take, and fail if it is not there.

Example: local/check_space.py feats conf/features/fft864.conf data/train conf/features/fft864.conf data/dev
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.kaldi._options import option
from spoofkit.kaldi._program import path_pairs, run_program
from spoofkit.systems._space import check_space


@dataclass(frozen=True)
class Options:
    storage: str = option("float", "how the features will be kept", choices=("float", "compressed"))


def main(options: Options, folder: str, *words: str) -> None:
    check_space(Path(folder), path_pairs(words, "CONFIG DATA_DIR"), options.storage == "compressed")


if __name__ == "__main__":
    run_program(main, __doc__, "FEATS_DIR CONFIG DATA_DIR [...]", Options)
