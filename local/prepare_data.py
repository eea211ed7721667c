#!/usr/bin/env python3
"""Turn a corpus, as it was downloaded, into the data directories DATA_ROOT/{train,dev,eval}.

KIND is asvspoof2017, asvspoof2019_la, asvspoof2019_pa, asvspoof2021, asvspoof5, mini or custom.

Example: local/prepare_data.py asvspoof2019_la ~/corpora/LA data
"""

from pathlib import Path

from spoofkit.base._program import run_program
from spoofkit.corpora._corpus import PrepareOptions
from spoofkit.corpora._prepare import prepare_corpus


def main(options: PrepareOptions, kind: str, source: str, data_root: str) -> None:
    prepare_corpus(kind, Path(source), Path(data_root), options)


if __name__ == "__main__":
    run_program(main, __doc__, "KIND SOURCE DATA_ROOT", PrepareOptions)
