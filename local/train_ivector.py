#!/usr/bin/env python3
"""Train an i-vector system: the UBM, the total-variability matrix and the classifier.

A killed training goes on from its last finished pass. With --cmd it is one job, or an array for each long pass.

Example: local/train_ivector.py --config=conf/systems/ivector64_cosine.conf data/train_cqcc_static exp/ivector
"""

from pathlib import Path

from spoofkit.base._program import program
from spoofkit.systems._config import GROUPS, resolve
from spoofkit.systems._run_options import DispatchOptions

if __name__ == "__main__":
    with program(__doc__, "TRAIN_DIR MODEL_DIR", [DispatchOptions, *GROUPS["ivector"]]) as (options, (train, model)):
        from spoofkit.systems._ivector_system import train_ivector_system

        train_ivector_system(resolve(options, "ivector", [DispatchOptions], Path(train)), Path(train), Path(model))
