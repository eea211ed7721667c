#!/usr/bin/env python3
"""Print the EER, minDCF, actDCF, Cllr, BPCER and APCER of a score file, pooled and by attack and codec.

KEY is a data directory, an official protocol, or any table of ids and labels. Higher scores must mean bona fide.
With the scores and the key of ASVspoof 5's track 2, it prints the min a-DCF.

Example: local/compute_metrics.py --json exp/fusion/scores/eval.txt data/eval
"""

import gc
import json
from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.scoring.settings import TrialOptions


@dataclass(frozen=True)
class Options:
    asv_scores: str = option("", "the organisers' ASV scores, for the min t-DCF; `asvspoof5` takes its fixed rates")
    threshold: float | None = option(None, "at which the BPCER and the APCER are given; the default is the EER's")
    by: tuple[str, ...] = option((), "a column of KEY, or a utt2* table, whose groups are compared; repeat it")
    json: bool = option(False, "print one JSON object, with rates as fractions")
    higher_is_spoof: bool = option(False, "higher scores mean spoof in this file")


def main(options: Options, reading: TrialOptions, scores: str, key: str) -> None:
    from spoofkit.scoring.summary import as_lines, summarise

    gc.disable()  # it would walk millions of rows again and again, and find nothing
    result = summarise(
        Path(scores), Path(key), reading, options.higher_is_spoof, options.asv_scores, options.threshold, options.by
    )
    for warning in result["warnings"]:
        log.warning(warning)
    print(json.dumps(result) if options.json else "\n".join(as_lines(result)))


if __name__ == "__main__":
    run_program(main, __doc__, "SCORES KEY", Options, TrialOptions)
