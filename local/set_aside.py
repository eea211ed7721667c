#!/usr/bin/env python3
"""Move a finished model to _earlier/ beside it, if it is not the one that CONFIG and any members would give.

Example: local/set_aside.py exp/conf/systems/lcnn_fft.conf exp/lcnn_fft
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option, read_conf
from spoofkit.systems.config import resolve
from spoofkit.training.archiving import archive_model


@dataclass(frozen=True)
class Options:
    stale: bool = option(False, "its data have changed, so move it even if its settings are the same")
    backend: str = option("", "the kind of system, where CONFIG does not say")
    data: str = option("", "the training data, where CONFIG leaves the front end to it")


def main(options: Options, conf: str, folder: str, *members: str) -> None:
    config = resolve(read_conf(Path(conf)), options.backend, data=Path(options.data) if options.data else None)
    archive_model(config, Path(folder), list(map(Path, members)), options.stale)


if __name__ == "__main__":
    run_program(main, __doc__, "CONFIG MODEL_DIR [MEMBER_DIR...]", Options)
