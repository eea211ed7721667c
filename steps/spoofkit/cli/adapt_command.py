"""Fit a model to recordings from your own source: a learned correction, its calibration and its threshold.

The sources hold a few dozen labelled recordings, in any form that the custom recipe takes. The weights stay as they
are, and so does MODEL_DIR. With bona fide speech alone, only the threshold is set.

Example: local/adapt.py exp/recommended my_calls adapted
"""

from pathlib import Path

from spoofkit.adaptation.settings import AdaptSettings
from spoofkit.base.entry_point import run_program
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.models.run_options import ModelOptions


def _adapt(settings: AdaptSettings, options: ModelOptions, reading: SourceOptions, model: str, *paths: str) -> None:
    from spoofkit.adaptation.adapting import adapt

    *sources, target = map(Path, paths)
    print(adapt(Path(model), sources, target, settings, options, reading))


def main(name: str = "") -> None:
    doc = __doc__.replace("local/adapt.py", name) if name else __doc__
    run_program(_adapt, doc, "MODEL_DIR SOURCE... OUT_DIR", AdaptSettings, ModelOptions, SourceOptions, name=name)
