"""Audio without a header. The user names its format, or a telephone system's file extension does."""

import os
import re
import struct
from typing import NamedTuple

from spoofkit.audio.byte_ranges import CUT_STREAM, ByteRanges, ContainerSegment, Warn
from spoofkit.audio.probe import OPENING_BYTES, has_header, refuse_audio_as_text
from spoofkit.audio.wav import parse_wav, wav_header
from spoofkit.base.errors import DecodeError, NotAudio
from spoofkit.sheets.labels import HEADERLESS_SUFFIXES


class _Codec(NamedTuple):
    rate: int
    frame_bytes: int
    frame_samples: int


# Both tables go by FFmpeg's names. This one has WAV's number for the coding, and the bytes of a sample.
_PCM = {
    "mulaw": (7, 1),
    "alaw": (6, 1),
    "u8": (1, 1),
    "s16le": (1, 2),
    "s16be": (1, 2),
    "s24le": (1, 3),
    "s32le": (1, 4),
    "f32le": (3, 4),
}
HEADERLESS_CODECS = {"gsm": _Codec(8000, 33, 160), "g722": _Codec(16000, 1, 2)}
FORMATS = (*_PCM, *HEADERLESS_CODECS)

_GSM_SIGNATURE = 0xD  # the first four bits of every frame
_TEXT = re.compile(rb"(?s)(?=.* )(?=.*\n)(\xef\xbb\xbf)?[\t\n\r -~]*")  # A-law's silence is letters too, but no words


class RawFormat(NamedTuple):
    format: str
    rate: int

    def check(self, opening: bytes) -> None:
        refuse_audio_as_text(opening)
        if has_header(opening):
            raise DecodeError("has a header, which gives its form and rate. Leave the format and the rate out.")

    def segment(self, data: ByteRanges, warn: Warn) -> ContainerSegment:
        self.check(data.read(0, OPENING_BYTES))
        return self._pcm_segment(data, warn) if self.format in _PCM else self._coded_segment(data, warn)

    def _pcm_segment(self, data: ByteRanges, warn: Warn) -> ContainerSegment:
        coding, size = _PCM[self.format]
        order = ">" if self.format.endswith("be") else "<"
        if spare := data.size % size:
            warn(f"ends in the middle of a sample, so it was cut short or is not {self.format}")
        form = struct.pack(f"{order}4sIHHIIHH", b"fmt ", 16, coding, 1, self.rate, self.rate * size, size, 8 * size)
        header = wav_header(b"RIFX" if order == ">" else b"RIFF", form, data.size - spare, size)
        return parse_wav(data.select(*header, range(data.size - spare)), warn)[0]

    def _coded_segment(self, data: ByteRanges, warn: Warn) -> ContainerSegment:
        codec = HEADERLESS_CODECS[self.format]
        first_bytes = data.read(0, 10 * codec.frame_bytes)[:: codec.frame_bytes]
        if self.format == "gsm" and any(byte >> 4 != _GSM_SIGNATURE for byte in first_bytes):
            raise DecodeError("is not GSM 06.10 in frames of 33 bytes. Check its format, or export it as WAV.")
        frame_count, spare = divmod(data.size, codec.frame_bytes)
        if spare:
            warn(CUT_STREAM)
        seconds = frame_count * codec.frame_samples / codec.rate
        return ContainerSegment(data.select(range(data.size - spare)), self.format, codec.rate, seconds, channels=1)


def format_by_extension(name: str, data: ByteRanges) -> RawFormat | None:
    """Return the format that the file's name stands for, unless its content says something else."""
    known = HEADERLESS_SUFFIXES.get(os.path.splitext(name)[1].lower())
    if not known or not data.size:
        return None
    opening = data.read(0, OPENING_BYTES)
    if _TEXT.fullmatch(opening):
        raise NotAudio("is text, not a recording. Check the name; in a Git clone, run `git lfs pull`.")
    return None if has_header(opening) else RawFormat(*known)
