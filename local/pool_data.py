#!/usr/bin/env python3
"""Pool train and additional labelled data directories of DATA_ROOT into DATA_ROOT/train_pooled.

An additional set may hold one class. Speakers or recordings that it shares with dev, eval or a test set get a warning.

Example: local/pool_data.py data libri
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.corpora.pooling import pool


@dataclass(frozen=True)
class Options:
    test_sets: str = option("", "the additional sets that will be scored, with spaces between")


def main(options: Options, root: str, *names: str) -> None:
    pool(Path(root), names, options.test_sets.split())


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_ROOT NAME...", Options)
