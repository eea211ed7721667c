#!/usr/bin/env python3
"""Train any system but a network; its config names the back end.

Example: local/train_classic.py --config=conf/systems/lfcc_gmm.conf data/train exp/lfcc_gmm
"""

from spoofkit.training.classic_program import main

if __name__ == "__main__":
    main(__doc__)
