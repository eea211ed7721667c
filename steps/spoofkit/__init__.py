"""Voice anti-spoofing.

    import spoofkit
    print(spoofkit.load("exp/fusion").detect("call.wav"))

`spoofkit.audio`, `.features`, `.scoring` and `.nnet` offer single pieces; docs/python.md describes them. Only the
names in a package's `__all__` are public. Modules that start with an underscore may change in any release.
"""

from spoofkit import audio as audio
from spoofkit import features as features
from spoofkit import nnet as nnet
from spoofkit import scoring as scoring
from spoofkit.base._errors import SpoofkitError
from spoofkit.cli import compat
from spoofkit.systems import _locating
from spoofkit.systems._detection import Detection
from spoofkit.systems._detector import Detector, load

__all__ = ["Detection", "Detector", "SpoofkitError", "load"]

compat.install()
_locating.cache_filler = "spoofkit.training._model_cache:ensure_cached"
