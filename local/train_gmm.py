#!/usr/bin/env python3
"""Train one Gaussian mixture for each class.

A killed training goes on from its last finished pass. With --cmd it is one job, or an array for each long pass.

Example: local/train_gmm.py --config=conf/systems/cqcc_gmm.conf --size=small data/train_cqcc exp/cqcc_gmm
"""

from pathlib import Path

from spoofkit.base._program import program
from spoofkit.systems._config import GROUPS, resolve
from spoofkit.systems._run_options import DispatchOptions

if __name__ == "__main__":
    with program(__doc__, "TRAIN_DIR MODEL_DIR", [DispatchOptions, *GROUPS["gmm"]]) as (options, (train, model)):
        from spoofkit.systems._gmm_system import train_gmm_system

        train_gmm_system(resolve(options, "gmm", [DispatchOptions], Path(train)), Path(train), Path(model))
