"""Voice anti-spoofing.

    import spoofkit
    print(spoofkit.load("exp/fusion").detect("call.wav"))

Only the names in `__all__` are public. Modules that start with an underscore may change in any release.
"""

from spoofkit.base._errors import SpoofkitError
from spoofkit.systems._detector import Detection, Detector, load

__all__ = ["Detection", "Detector", "SpoofkitError", "load"]
