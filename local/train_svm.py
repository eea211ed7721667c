#!/usr/bin/env python3
"""Train a support vector machine on one vector an utterance.

Example: local/train_svm.py --config=conf/systems/channel_svm.conf data/train exp/channel_svm
"""

from spoofkit.training.classic_program import main

if __name__ == "__main__":
    main(__doc__, "svm")
