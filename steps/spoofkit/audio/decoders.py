"""Decoding block by block: soundfile first, FFmpeg where that fails."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import soundfile

from spoofkit.audio.byte_ranges import ContainerSegment, Warn
from spoofkit.audio.mixing import BLOCK_FRAMES, Downmix, drop_samples
from spoofkit.base.errors import plural

_UNKNOWN_LENGTH = 1 << 60
LOUDEST_TRUE_FLOAT = 8.0  # 18 dB over full scale
_SAMPLED_BLOCKS = 16


class Header(NamedTuple):
    rate: int
    seconds: float  # 0 where the file does not say
    channels: int  # of all its tracks


def read_header(segment: ContainerSegment) -> Header:
    if segment.rate and segment.seconds is not None:
        return Header(segment.rate, segment.seconds, segment.channels)
    with suppress(soundfile.SoundFileError), _open_soundfile(segment) as sound:
        seconds = 0.0 if segment.is_open_ended else sound.frames / sound.samplerate
        return Header(sound.samplerate, seconds, sound.channels)
    from spoofkit.audio import ffmpeg

    rate, seconds, channels = ffmpeg.header(segment)
    return Header(rate, seconds if segment.seconds is None else segment.seconds, channels)


def count_channels(segment: ContainerSegment, header: Header) -> int:
    return header.channels or read_header(segment._replace(seconds=None)).channels


def describe_coding(segment: ContainerSegment) -> str:
    with suppress(soundfile.SoundFileError), _open_soundfile(segment) as sound:
        return f"{sound.format} {sound.subtype} in {plural(sound.channels, 'channel')}"
    from spoofkit.audio import ffmpeg

    return ffmpeg.codec_name(segment)


def decode(
    segment: ContainerSegment, rate: int, warn: Warn, channel: int | None, first_frame: int = 0
) -> Iterator[np.ndarray]:
    """Yield mono float32 blocks, (samples,), at the segment's own rate."""
    position = first_frame
    try:
        with _open_soundfile(segment) as sound:
            mix = Downmix(warn, channel)
            scale = _integer_scale(sound, warn)
            if first_frame:
                sound.seek(min(first_frame, sound.frames))
            while len(block := sound.read(BLOCK_FRAMES, dtype="float32", always_2d=True)):
                position += len(block)
                yield mix(block / scale if scale > 1 else block)
            if position >= sound.frames:
                return
    except soundfile.SoundFileError:
        pass  # libsndfile 1.2 loses sync in 44 % of the ASVspoof 2019 PA files, which are sound
    from spoofkit.audio import ffmpeg

    yield from drop_samples(ffmpeg.decode(segment, rate, warn, channel), position)


def _open_soundfile(segment: ContainerSegment) -> soundfile.SoundFile:
    head = segment.data.read(0, 3)
    # libsndfile's MP3 decoder guesses lengths and prints to the terminal.
    if segment.demuxer not in ("", "any") or head == b"ID3" or head[:1] == b"\xff":
        raise soundfile.SoundFileError("left to FFmpeg")
    sound = soundfile.SoundFile(segment.data.open())
    if not 0 < sound.frames < _UNKNOWN_LENGTH:  # written to a pipe, so the length was never filled in
        sound.close()
        raise soundfile.SoundFileError("left to FFmpeg")
    return sound


def _integer_scale(sound: soundfile.SoundFile, warn: Warn) -> int:
    """Return what to divide by, where floats were saved without scaling them from an integer's range."""
    if sound.subtype not in ("FLOAT", "DOUBLE"):
        return 1
    peak = 0.0
    for start in range(0, sound.frames, max(BLOCK_FRAMES, sound.frames // _SAMPLED_BLOCKS)):
        sound.seek(start)
        peak = max(peak, np.abs(sound.read(BLOCK_FRAMES, dtype="float32")).max(initial=0))
    sound.seek(0)
    return integer_full_scale(peak, warn)


def integer_full_scale(peak: float, warn: Warn) -> int:
    """Return the full scale of the integers that float samples with this peak must be, or 1 for true floats."""
    if peak <= LOUDEST_TRUE_FLOAT:
        return 1
    for bits in (16, 24, 32):
        if peak <= 2**bits:
            warn(f"has float samples of up to {peak:.0f}, far outside -1 to 1; they are scaled as {bits}-bit integers")
            return 2 ** (bits - 1)
    return 1
