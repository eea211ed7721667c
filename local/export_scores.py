#!/usr/bin/env python3
"""Write scores in the form that an ASVspoof challenge's scoring package reads.

Example: local/export_scores.py --format=asvspoof5 exp/fusion/scores/eval.txt submission.tsv
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_text
from spoofkit.base.options import option
from spoofkit.scoring.settings import TrialOptions


@dataclass(frozen=True)
class Options:
    format: str = option("asvspoof2021", "the challenge", choices=("asvspoof2019", "asvspoof2021", "asvspoof5"))
    key: str = option(
        "", "a data directory, or the corpus's own key or list, whose ids are then written; 2019's form needs it"
    )
    raw: bool = option(False, "asvspoof5: write a model's scores as they are, even if they are not calibrated")
    write_key: str = option("", "asvspoof5: also write --key to this file, in the form that its package reads")


def main(options: Options, reading: TrialOptions, source: str, target: str) -> None:
    from spoofkit.scoring.export import asvspoof5_key, for_2019, for_2021, for_asvspoof5, with_corpus_ids
    from spoofkit.scoring.trials import read_key, read_scores
    from spoofkit.training.calibrating import as_llrs

    scores = read_scores(Path(source), reading)
    if options.format == "asvspoof5" and not options.raw:  # the earlier challenges only rank the scores
        scores = as_llrs(Path(source), scores)
    scores = with_corpus_ids(scores, options.key, reading)
    if not options.key and (options.format == "asvspoof2019" or options.write_key):
        raise SpoofkitError("this form holds the labels. Give them with --key.")
    if options.format == "asvspoof2019":
        write_text(Path(target), for_2019(scores, read_key(Path(options.key), reading, scores), source))
    else:
        write_text(Path(target), (for_2021 if options.format == "asvspoof2021" else for_asvspoof5)(scores))
    if options.write_key:
        write_text(Path(options.write_key), asvspoof5_key(read_key(Path(options.key), reading, scores)))


if __name__ == "__main__":
    run_program(main, __doc__, "SCORES OUTPUT", Options, TrialOptions)
