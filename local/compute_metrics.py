#!/usr/bin/env python3
"""Print the EER, minDCF, actDCF, Cllr, BPCER and APCER of a score file, pooled and by attack and codec.

KEY is a data directory, an official protocol, or any table of ids and labels. Higher scores must mean bona fide.
With the scores and the key of ASVspoof 5's track 2, it prints the min a-DCF. With --frame-shift, SCORES has a score
for each frame and KEY labels in time, and it prints the range EER and the segment EERs.

Example: local/compute_metrics.py --json exp/fusion/scores/eval.txt data/eval
"""

import gc
import json
from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.scoring.settings import TrialOptions


@dataclass(frozen=True)
class Options:
    asv_scores: str = option("", "the organisers' ASV scores, for the min t-DCF; `asvspoof5` takes its fixed rates")
    threshold: float | None = option(None, "at which the BPCER and the APCER are given; the default is the EER's")
    by: tuple[str, ...] = option((), "a column of KEY, or a utt2* table, whose groups are compared; repeat it")
    json: bool = option(False, "print one JSON object, with rates as fractions")
    higher_is_spoof: bool = option(False, "higher scores mean spoof in this file")
    frame_shift: float | None = option(None, "SCORES has a score for each frame, one every so many seconds", least=1e-4)

    def __post_init__(self) -> None:
        if self.frame_shift and (self.asv_scores or self.by or self.threshold is not None):
            raise SpoofkitError("--asv-scores, --by and --threshold are for whole utterances. Leave them out.")


def main(options: Options, reading: TrialOptions, scores: str, key: str) -> None:
    from spoofkit.scoring.frame_summary import frame_lines, summarise_frames
    from spoofkit.scoring.summary import as_lines, summarise

    gc.disable()  # it would walk millions of rows again and again, and find nothing
    given = Path(scores), Path(key), reading, options.higher_is_spoof
    if options.frame_shift:
        result = summarise_frames(*given, options.frame_shift)
    else:
        result = summarise(*given, options.asv_scores, options.threshold, options.by)
    for warning in result["warnings"]:
        log.warning(warning)
    lines = frame_lines(result) if options.frame_shift else as_lines(result)
    print(json.dumps(result) if options.json else "\n".join(lines))


if __name__ == "__main__":
    run_program(main, __doc__, "SCORES KEY", Options, TrialOptions)
