"""Decoding an open audio file block by block: soundfile first, FFmpeg (PyAV) where that fails."""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
import soundfile

_BLOCK_FRAMES = 1 << 18
# Playlist formats are left out: they would make FFmpeg open other files and addresses.
_CONTAINERS = "wav,w64,flac,mp3,ogg,mov,mp4,m4a,aac,aiff,au,caf,nistsphere,matroska,webm,asf,amr"
_UNKNOWN_LENGTH = 1 << 60
_CODEC_PADDING_SECONDS = 0.2


class AudioFault(Exception):
    """What is wrong with a recording, worded to follow its name."""


class Header(NamedTuple):
    rate: int
    channels: int
    seconds: float  # 0 where the file does not say


_TRUNCATED = "is truncated: it ends before its header says it should. Copy or export it again."


def read_header(stream: IO[bytes]) -> Header:
    _check_container(stream)
    try:
        with _open_soundfile(stream) as sound:
            return Header(sound.samplerate, sound.channels, sound.frames / sound.samplerate)
    except soundfile.SoundFileError:
        pass
    import av

    try:
        with _open_av(stream) as container:
            track = container.streams.audio[0]
            return Header(track.rate, track.channels, (container.duration or 0) / av.time_base)
    except (av.FFmpegError, IndexError, AttributeError, OSError) as error:
        raise AudioFault("is not audio in a known format, or is truncated. Export it again as WAV or FLAC.") from error


def decode(stream: IO[bytes], first_frame: int = 0) -> Iterator[np.ndarray]:
    """Mono float32 blocks at the file's own rate."""
    position = first_frame
    try:
        with _open_soundfile(stream) as sound:
            if first_frame:
                sound.seek(min(first_frame, sound.frames))
            while len(block := sound.read(_BLOCK_FRAMES, dtype="float32", always_2d=True)):
                position += len(block)
                yield _mono(block)
            if position >= sound.frames:
                return
    except soundfile.SoundFileError:
        pass  # libsndfile 1.2 loses sync in 44 % of the ASVspoof 2019 PA files, which are sound
    for block in _decode_with_av(stream):
        if position < len(block):
            yield block[position:]
        position = max(0, position - len(block))


def _mono(block: np.ndarray) -> np.ndarray:
    return block[:, 0] if block.shape[1] == 1 else block.mean(axis=1)


def _open_soundfile(stream: IO[bytes]) -> soundfile.SoundFile:
    stream.seek(0)
    if _is_mpeg(stream.read(3)):  # libsndfile's MP3 decoder guesses lengths and prints to the terminal
        raise soundfile.SoundFileError("left to FFmpeg")
    stream.seek(0)
    sound = soundfile.SoundFile(stream)
    if not 0 < sound.frames < _UNKNOWN_LENGTH:  # written to a pipe, so the length was never filled in
        sound.close()
        raise soundfile.SoundFileError("left to FFmpeg")
    return sound


def _is_mpeg(head: bytes) -> bool:
    return head.startswith(b"ID3") or (len(head) > 1 and head[0] == 0xFF and head[1] >= 0xE0)


def _open_av(stream: IO[bytes]):  # type: ignore[no-untyped-def]
    import av

    stream.seek(0)
    return av.open(stream, "r", options={"format_whitelist": _CONTAINERS}, metadata_errors="ignore")


def _decode_with_av(stream: IO[bytes]) -> Iterator[np.ndarray]:
    import av

    stream.seek(0)
    head = stream.read(1 << 20)
    try:
        with _open_av(stream) as container:
            track = container.streams.audio[0]
            track.codec_context.thread_count = 1
            rate, count = track.rate, 0
            for frame in container.decode(track):
                if frame.sample_rate != rate:
                    raise AudioFault("changes its sample rate midway. Export it again at one rate.")
                count += frame.samples
                yield _mono(_as_floats(frame.to_ndarray(), frame.format.is_planar, frame.samples))
            name = container.format.name
            # Elsewhere the length is an estimate from the bit rate, and says nothing about truncation.
            exact = name == "flac" or "mp4" in name or (name == "mp3" and (b"Xing" in head or b"Info" in head))
            slack = 1e-5 if name == "flac" else _CODEC_PADDING_SECONDS
            if exact and track.duration and count / track.rate < float(track.duration * track.time_base) - slack:
                raise AudioFault(_TRUNCATED)
    except (av.FFmpegError, IndexError, ValueError) as error:
        raise AudioFault(
            "is truncated or damaged: it cannot be decoded to its end. Copy or export it again."
        ) from error


def _as_floats(planes: np.ndarray, is_planar: bool, frames: int) -> np.ndarray:
    """Frames × channels. PyAV's converter is not used: it leaves threads behind, on which a forked loader hangs."""
    samples = (planes.T if is_planar else planes.reshape(frames, -1)).astype(np.float32)
    if planes.dtype.kind != "f":
        samples /= 1 << (8 * planes.itemsize - 1)
    return samples - 1 if planes.dtype.kind == "u" else samples


def _check_container(stream: IO[bytes]) -> None:
    """Both decoders read a cut WAV or Ogg file without complaint, so look at the container itself."""
    size = stream.seek(0, 2)
    stream.seek(0)
    head = stream.read(12)
    if not head:
        raise AudioFault("is empty (0 bytes). Copy or record it again.")
    if head[:4] == b"RIFF" and head[8:] == b"WAVE":
        while len(chunk := stream.read(8)) == 8:
            name, length = struct.unpack("<4sI", chunk)
            if name == b"data":
                is_placeholder = length >= 0x7FFF0000  # what sox and FFmpeg write to a pipe
                if not is_placeholder and stream.tell() + length > size + 1:
                    raise AudioFault(_TRUNCATED)
                return
            stream.seek(length + length % 2, 1)
    elif head[:4] == b"OggS":
        stream.seek(max(0, size - (1 << 17)))
        tail = stream.read()
        page = tail[tail.rfind(b"OggS\0") :]
        ends_stream = len(page) > 27 and page[5] & 4
        if not ends_stream or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
            raise AudioFault(_TRUNCATED)
