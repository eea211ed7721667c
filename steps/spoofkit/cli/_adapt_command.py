"""Fit a model's calibration, its threshold and its summary of familiar audio to recordings from your own source.

SOURCE is a few dozen labelled recordings, in any form that the custom recipe takes. The weights stay as they are, and
so does MODEL_DIR. With bona fide speech alone, the threshold is set so that --reject-share of it is rejected.

Example: local/adapt.py exp/recommended my_calls adapted
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base._options import option
from spoofkit.base._program import run_program
from spoofkit.corpora._corpus import SourceOptions
from spoofkit.systems._run_options import ModelOptions


@dataclass(frozen=True)
class Options(ModelOptions):
    reject_share: float = option(0.05, "without spoofs: the share of bona fide speech to reject", least=1e-4, most=0.5)


def _adapt(options: Options, reading: SourceOptions, model: str, source: str, target: str) -> None:
    from spoofkit.training._adaptation import adapt

    print(adapt(Path(model), Path(source), Path(target), options.reject_share, options, reading))


def main(name: str = "") -> None:
    doc = __doc__.replace("local/adapt.py", name) if name else __doc__
    run_program(_adapt, doc, "MODEL_DIR SOURCE OUT_DIR", Options, SourceOptions, name=name)
