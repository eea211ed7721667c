#!/usr/bin/env python3
"""Write a data directory whose segments leave out the silence at both ends of each utterance.

Example: local/trim_silence.py data/eval exp/audit/eval.cues data/eval_trimmed
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.kaldi.datadir import DataDir


def main(data: str, cues: str, trimmed: str) -> None:
    from spoofkit.audio.cue_tables import write_trimmed

    write_trimmed(DataDir(data), Path(cues), Path(trimmed))


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_DIR CUES TRIMMED_DIR")
