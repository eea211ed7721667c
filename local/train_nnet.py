#!/usr/bin/env python3
"""Train a network, and keep the epoch with the best dev EER.

A killed training goes on from its last checkpoint. Under torchrun, the processes share each batch.

Example: local/train_nnet.py --config=conf/systems/afn_sigmoid.conf --size=small data/train data/dev exp/afn
"""

from pathlib import Path

from spoofkit.backends.table import NETWORK
from spoofkit.base.entry_point import program
from spoofkit.models.config import option_groups, resolve
from spoofkit.models.run_options import NetworkRunOptions
from spoofkit.pretrained.names import with_initial_model

if __name__ == "__main__":
    groups = [NetworkRunOptions, *option_groups(NETWORK)]
    with program(__doc__, "TRAIN_DIR DEV_DIR MODEL_DIR", groups) as (options, words):
        train, dev, model = map(Path, words)
        config = with_initial_model(resolve(options, NETWORK, [NetworkRunOptions], train))
        from spoofkit.training.network_job import train_network_system

        train_network_system(config, train, dev, model)
