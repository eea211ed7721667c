#!/usr/bin/env python3
"""Train one Gaussian mixture for each class.

Example: local/train_gmm.py --config=conf/systems/cqcc_gmm.conf --size=small data/train_cqcc exp/cqcc_gmm
"""

from spoofkit.training.classic_program import main

if __name__ == "__main__":
    main(__doc__, "gmm")
