"""Samples without a header, which get that of a WAV file once the user has named their form and rate."""

import struct
from typing import NamedTuple

from spoofkit.audio.byte_ranges import ByteRanges, Warn
from spoofkit.audio.probe import has_header
from spoofkit.audio.wav import wav_header
from spoofkit.base.errors import DecodeError

# By FFmpeg's names: WAV's number for the coding, and the bytes of a sample.
FORMATS = {"mulaw": (7, 1), "alaw": (6, 1), "u8": (1, 1), "s16le": (1, 2), "s16be": (1, 2)}
FORMATS |= {"s24le": (1, 3), "s32le": (1, 4), "f32le": (3, 4)}


class RawFormat(NamedTuple):
    format: str
    rate: int

    def check(self, opening: bytes) -> None:
        if has_header(opening):
            raise DecodeError("has a header, which gives its form and rate. Leave the format and the rate out.")

    def as_wav(self, data: ByteRanges, warn: Warn) -> ByteRanges:
        self.check(data.read(0, 16))
        coding, size = FORMATS[self.format]
        order = ">" if self.format.endswith("be") else "<"
        if spare := data.size % size:
            warn(f"ends in the middle of a sample, so it was cut short or is not {self.format}")
        form = struct.pack(f"{order}4sIHHIIHH", b"fmt ", 16, coding, 1, self.rate, self.rate * size, size, 8 * size)
        header = wav_header(b"RIFX" if order == ">" else b"RIFF", form, data.size - spare, size)
        return data.select(*header, range(data.size - spare))
