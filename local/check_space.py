#!/usr/bin/env python3
"""Choose which features of these data directories are stored, and fail if the disk has no room for them.

Prints `FEATURES/SET float|compressed|none` for each pair, and records that in FEATS_DIR/storage.

Example: local/check_space.py --storage=auto feats conf/features/fft864.conf data/train conf/features/cqcc.conf data/dev
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import path_pairs, run_program
from spoofkit.base.options import option
from spoofkit.jobs.cost_model import durations
from spoofkit.kaldi.datadir import DataDir
from spoofkit.pipeline.feature_storage import Archives, plan_storage
from spoofkit.pipeline.options import STORAGES


@dataclass(frozen=True)
class Options:
    storage: str = option("float", "how the features will be kept; auto is floats where they fit", choices=STORAGES)


def main(options: Options, folder: str, *words: str) -> None:
    pairs = [(conf, DataDir(data)) for conf, data in path_pairs(words, "CONFIG DATA_DIR")]
    wanted = [
        Archives(Path(folder), conf, data.path, durations(data) if data.has("utt2dur") else None)
        for conf, data in pairs
    ]
    plan = plan_storage(Path(folder), wanted, options.storage)
    plan.settle()
    print(*(f"{name} {how}" for name, how in plan.storage.items()), sep="\n")


if __name__ == "__main__":
    run_program(main, __doc__, "FEATS_DIR CONFIG DATA_DIR [...]", Options)
