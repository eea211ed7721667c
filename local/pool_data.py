#!/usr/bin/env python3
"""Pool train and additional labelled data directories of DATA_ROOT into DATA_ROOT/train_pooled, and likewise dev.

An additional set may hold one class. With NAME:WEIGHT, each of its utterances is listed that many times. Speakers that
it shares with a set that is scored get a warning.

Example: local/pool_data.py --dev-sets=calls_dev data libri calls:5
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.corpora.pooling import parse_weights, pool_dev, pool_train


@dataclass(frozen=True)
class Options:
    dev_sets: str = option("", "the sets to pool with dev into DATA_ROOT/dev_pooled, with spaces between")
    test_sets: str = option("", "the additional sets that will be scored, likewise")


def main(options: Options, root: str, *words: str) -> None:
    dev_sets = options.dev_sets.split()
    test_sets = options.test_sets.split()
    if not words and not dev_sets:
        raise SpoofkitError("there is nothing to pool. Name a set, or give --dev-sets.")
    if words:
        pool_train(Path(root), parse_weights(words), [*dev_sets, *test_sets])
    if dev_sets:
        pool_dev(Path(root), dev_sets, test_sets)


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_ROOT [NAME...]", Options)
