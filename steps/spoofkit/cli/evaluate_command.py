"""Measure models on labelled recordings: their errors at their own thresholds, the EER, and the errors by group.

Each SOURCE is a test set, in any form that the custom recipe takes, or a public corpus as it was downloaded. Of one
that is split, eval is taken. Recordings are judged as detect judges them.

Example: local/evaluate.py --systems="pretrained:default my_model" --by=language --out=report calls/
"""

import shlex
import sys
from pathlib import Path

from spoofkit.base.entry_point import program
from spoofkit.base.files import as_json
from spoofkit.base.options import build, option_fields
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.models.run_options import ModelOptions
from spoofkit.pipeline.options import EvaluateOptions


def main(name: str = "") -> None:
    doc = __doc__.replace("local/evaluate.py", name) if name else __doc__
    groups = EvaluateOptions, ModelOptions, SourceOptions
    with program(doc, "SOURCE...", groups, name) as (given, sources):
        from spoofkit.pipeline.evaluation import evaluate
        from spoofkit.report.report import summarise

        options, running, _ = build(groups, given)
        reading = [option for option in given if option.name in option_fields([SourceOptions])]
        command = f"{name or sys.argv[0]} {shlex.join(sys.argv[1:])}"
        results = evaluate(list(map(Path, sources)), options, running, reading, command)
        print(as_json(results).rstrip() if options.json else summarise(results, options.out))
