"""The cues that the shortcut audit tries, by their fields in `audio.statistics.Cues`."""

from typing import NamedTuple


class CueSpec(NamedTuple):
    title: str
    unit: str = ""


CUES = {
    "duration": CueSpec("duration", "seconds"),
    "leading_silence": CueSpec("leading silence", "seconds"),
    "trailing_silence": CueSpec("trailing silence", "seconds"),
    "level": CueSpec("level", "dB"),
    "zero_samples": CueSpec("count of zero samples"),
    "bandwidth": CueSpec("bandwidth", "Hz"),
    "file_format": CueSpec("file format"),
}
