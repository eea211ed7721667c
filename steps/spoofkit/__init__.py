"""Voice anti-spoofing.

    import spoofkit
    print(spoofkit.load().detect("call.wav"))

`spoofkit.audio`, `.augment`, `.features`, `.scoring` and `.nnet` offer single pieces; docs/python.md describes them.
Only the names in a package's `__all__` are public. Everything else may change in any release.
"""

from spoofkit import audio as audio
from spoofkit import augment as augment
from spoofkit import features as features
from spoofkit import nnet as nnet
from spoofkit import scoring as scoring
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.telemetry import switch_off_telemetry as _switch_off_telemetry
from spoofkit.cli.recipe_files import refuse_unrecorded_recipe as _refuse_unrecorded_recipe
from spoofkit.detection.answer import Detection
from spoofkit.detection.detector import Detector, load

__all__ = ["Detection", "Detector", "SpoofkitError", "load"]

_switch_off_telemetry()
_refuse_unrecorded_recipe()
