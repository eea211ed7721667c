"""Join finished or pretrained models into one that passes a recording only if each of them does. It needs no corpus.

Example: spoofkit fuse pretrained:rawnet_lrpd pretrained:aasist both
"""

from pathlib import Path

from spoofkit.backends.table import FUSION
from spoofkit.base.entry_point import run_program
from spoofkit.base.options import OptionValue
from spoofkit.models.config import resolve
from spoofkit.pretrained.names import locate
from spoofkit.scoring.settings import AND_METHOD


def _fuse(*folders: str) -> None:
    from spoofkit.training.fusing import fuse_and

    *models, target = folders
    fuse_and(resolve([OptionValue("method", AND_METHOD)], FUSION), list(map(locate, models)), Path(target))


def main(name: str) -> None:
    run_program(_fuse, __doc__, "MODEL_DIR MODEL_DIR... OUT_DIR", name=name)
