#!/usr/bin/env python3
"""Train an i-vector system: the UBM, the total-variability matrix and the classifier.

Example: local/train_ivector.py --config=conf/systems/ivector64_cosine.conf data/train_cqcc_static exp/ivector
"""

from spoofkit.training.classic_program import main

if __name__ == "__main__":
    main(__doc__, "ivector")
