#!/usr/bin/env python3
"""Train a support vector machine on one vector an utterance.

Example: local/train_svm.py --config=conf/systems/channel_svm.conf data/train exp/channel_svm
"""

from pathlib import Path

from spoofkit.base._program import program
from spoofkit.systems._config import GROUPS, resolve
from spoofkit.systems._run_options import DispatchOptions

if __name__ == "__main__":
    with program(__doc__, "TRAIN_DIR MODEL_DIR", [DispatchOptions, *GROUPS["svm"]]) as (options, (train, model)):
        from spoofkit.systems._svm_system import train_svm_system

        train_svm_system(resolve(options, "svm", [DispatchOptions], Path(train)), Path(train), Path(model))
