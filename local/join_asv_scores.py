#!/usr/bin/env python3
"""Join speaker verification scores with a countermeasure's into one score a trial, in ASVspoof 5's track 2 form.

An ASV file has a speaker, an utterance and a score on each line, and a CM file is one of ours. The join is fitted on
dev, whose key says target, nontarget or spoof for each trial. Each additional three files are a set to join.

Example: local/join_asv_scores.py dev_key.tsv asv_dev.txt exp/cm/scores/dev.txt asv.txt exp/cm/scores/eval.txt out.tsv
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.scoring.settings import TrialOptions


def main(options: TrialOptions, *words: str) -> None:
    from spoofkit.scoring.sasv import join_scores

    if len(words) % 3:
        raise SpoofkitError(f"{words[-1]} is left over: each set needs ASV, CM and OUTPUT. See --help.")
    paths = list(map(Path, words))
    key, *dev = paths[:3]
    other_sets = [paths[first : first + 3] for first in range(3, len(paths), 3)]
    join_scores(key, dev, other_sets, options)


if __name__ == "__main__":
    run_program(main, __doc__, "DEV_KEY DEV_ASV DEV_CM ASV CM OUTPUT [...]", TrialOptions)
