#!/usr/bin/env python3
"""Sum the statistics for the pass that a GMM or i-vector checkpoint is waiting for.

train_gmm.py and train_ivector.py run this through --cmd.

Example: local/accumulate_stats.py --part=1 --num-parts=2 exp/cqcc_gmm/checkpoint.safetensors data/train_cqcc stats.1
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.kaldi.partition import PartOptions


def main(part: PartOptions, checkpoint: str, data: str, output: str) -> None:
    from spoofkit.training.em_loop import accumulate_part

    accumulate_part(Path(checkpoint), Path(data), Path(output), part)


if __name__ == "__main__":
    run_program(main, __doc__, "CHECKPOINT TRAIN_DIR STATISTICS", PartOptions)
