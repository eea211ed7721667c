#!/usr/bin/env python3
"""Measure what may give a class away without saying anything about spoofing.

Each line holds the utterance, its seconds in all and of silence at the start and the end, its level in dB, and its
count of samples that are exactly zero.

Example: local/measure_cues.py data/eval exp/audit/eval.cues
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import PartOptions


@dataclass(frozen=True)
class Options:
    all_cues: bool = option(False, "end each line with the bandwidth in Hz and the file format")


def main(options: Options, part: PartOptions, data: str, cues: str) -> None:
    from spoofkit.audio.cue_tables import write_cues

    write_cues(DataDir(data), part, Path(cues), options.all_cues)


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_DIR CUES", Options, PartOptions)
