#!/usr/bin/env python3
"""Take in a system's score files from elsewhere, in any form that compute_metrics.py reads, for the report.

Each SET is a data directory in DATA_ROOT. With dev among them the scores are calibrated, and can be fused.

Example: local/import_scores.py data exp/b01 eval=B01.eval.txt dev=B01.dev.txt
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.scoring.settings import ExternalScoreOptions


def main(options: ExternalScoreOptions, data_root: str, folder: str, *pairs: str) -> None:
    from spoofkit.training.external_scores import import_scores

    files = {name: Path(path) for name, _, path in (pair.partition("=") for pair in pairs) if path}
    if len(files) != len(pairs):
        raise SpoofkitError("expected SET=FILE, once for each set. See --help.")
    import_scores(files, options, Path(data_root), Path(folder))


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_ROOT OUT_DIR SET=FILE...", ExternalScoreOptions)
