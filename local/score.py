#!/usr/bin/env python3
"""Score data directories with a model, into lines of `utterance score`. Higher means bona fide.

Stored features are used if they are the model's own; otherwise they are made from the audio. The scores are
calibrated if the model is. A model that scores frames also writes those, to NAME.frames.ark beside NAME.txt.

Example: local/score.py exp/cqcc_gmm data/eval scores.txt
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import path_pairs, run_program
from spoofkit.base.options import option
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import PartOptions
from spoofkit.models.run_options import ModelOptions
from spoofkit.pretrained.names import locate


@dataclass(frozen=True)
class Options(ModelOptions):
    raw: bool = option(False, "write the scores without calibration")
    trusted_file: str = option("", "trust the model's Python files if they are copies of these, one a line")


def main(options: Options, part: PartOptions, folder: str, *words: str) -> None:
    from spoofkit.models.lists import score_data
    from spoofkit.models.model import load_model

    sets = [(DataDir(data), scores) for data, scores in path_pairs(words, "DATA_DIR SCORES")]
    directory = locate(folder)
    is_trusted = options.trust_code or directory.runs_only_copies_of(map(Path, options.trusted_file.splitlines()))
    model = load_model(directory, options.device, is_trusted, precision=options.precision)
    for data, scores in sets:
        score_data(model, data, part, options.raw, scores)


if __name__ == "__main__":
    run_program(main, __doc__, "MODEL_DIR DATA_DIR SCORES [...]", Options, PartOptions)
