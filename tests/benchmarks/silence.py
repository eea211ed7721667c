#!/usr/bin/env python3
"""Usage: tests/benchmarks/silence.py DATA_DIR MODEL...

Make the table of docs/answers.md on added silence. For each model it gives the share of a set's outcomes that are wrong
or inconclusive, and then the shares that change, and that are reversed, with 4 s of zeros at the end or the start, and
with 6 s of hiss at each end, 55 dB below the peak.

Example: tests/benchmarks/silence.py egs/asvspoof2019_pa/data/eval pretrained:rawnet_lrpd exp/recommended
"""

import sys
from pathlib import Path

import numpy as np

import spoofkit
from spoofkit.kaldi.datadir import DataDir

RATE = 16000


def with_hiss(samples):
    hiss = np.random.default_rng(0).normal(0, np.abs(samples).max() * 10 ** (-55 / 20), (2, 6 * RATE))
    return np.concatenate([hiss[0], samples, hiss[1]])


CHANGES = {
    "zeros after": lambda samples: np.pad(samples, (0, 4 * RATE)),
    "zeros before": lambda samples: np.pad(samples, (4 * RATE, 0)),
    "hiss": with_hiss,
}


def main(folder, *models):
    data = DataDir(Path(folder))
    recordings = list(map(spoofkit.audio.read, data.column("wav.scp")))
    labels = np.array(data.column("utt2label"))
    for model in models:
        detector = spoofkit.load(model)
        plain = np.array([detector.detect(samples, rate=RATE).outcome for samples in recordings])
        is_decided = plain != "inconclusive"
        line = f"{model}: wrong {np.mean(is_decided & (plain != labels)):.1%}, inconclusive {np.mean(~is_decided):.1%}"
        for name, change in CHANGES.items():
            changed = np.array([detector.detect(change(samples), rate=RATE).outcome for samples in recordings])
            is_reversed = is_decided & (changed != "inconclusive") & (changed != plain)
            line += f"; {name}: changed {np.mean(changed != plain):.1%}, reversed {np.mean(is_reversed):.1%}"
        print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
