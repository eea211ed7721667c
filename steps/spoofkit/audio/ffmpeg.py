"""Decoding with FFmpeg, through PyAV."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any, cast

import av
import numpy as np

from spoofkit.audio.byte_ranges import CUT_STREAM, TRUNCATED, ContainerSegment, Warn
from spoofkit.audio.codec_frames import amr_frame
from spoofkit.audio.mixing import BLOCK_FRAMES, Downmix, resample, stack_channels
from spoofkit.audio.pipes import SpoolReader
from spoofkit.audio.raw_formats import HEADERLESS_CODECS
from spoofkit.base.errors import DecodeError, NotAudio
from spoofkit.base.streams import rechunk

# Playlist formats are left out: they would make FFmpeg open other files and addresses.
_DEMUXERS = (
    "wav,w64,flac,mp3,ogg,mov,mp4,m4a,aac,aiff,au,caf,nistsphere,matroska,webm,asf,amr,"
    "avi,flv,mpegts,mpeg,ac3,eac3,wv,ape,tta"
)
# Elsewhere the length may be an estimate from the bit rate.
_KNOW_THEIR_LENGTH = (
    "flac",
    "mov",
    "matroska",
    "asf",
    "ogg",
    "wav",
    "caf",
    "aiff",
    "au",
    "nistsphere",
    "wv",
    "ape",
    "tta",
)
_NEED_NO_SEEKING = "wav,w64,flac,mp3,ogg,aac,au,matroska,webm,amr,flv,mpegts,ac3,eac3"
_LIVE_BLOCK_SECONDS = 0.05
# By how much the audio may fall short of its stated length. Only a lossy codec pads it.
_SLACK_SECONDS = dict.fromkeys(("flac", "wv", "ape", "tta", "au", "nistsphere"), 1e-5) | {"mov": 0.2}
_LONGEST_CUT_TAIL = 1 << 16  # in bytes; a cut spoils one frame, which a parser may split in two
_TRANSPORT_PACKETS = (188, 192, 204)
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_DAMAGED = "is truncated or damaged: it cannot be decoded to its end. Copy or export it again."


def _open(segment: ContainerSegment) -> Any:
    demuxer = None if segment.demuxer in ("", "any") else segment.demuxer
    options = {"format_whitelist": demuxer if demuxer in HEADERLESS_CODECS else _DEMUXERS}
    try:
        return av.open(segment.data.open(), "r", format=demuxer, options=options, metadata_errors="ignore")
    except (av.FFmpegError, OSError) as error:
        if segment.demuxer == "any":
            raise NotAudio(
                "is not audio in a known format. Export it as WAV or FLAC; for samples without a header, "
                "give detect their --format and --rate."
            ) from error
        raise DecodeError(_DAMAGED, "truncated") from error


def _tracks(container: Any) -> list[Any]:
    if not container.streams.audio:
        raise NotAudio("has no audio track. Export it again with its sound.")
    if not (tracks := [track for track in container.streams.audio if track.codec_context and track.rate]):
        raise DecodeError(
            "is truncated, or is in a codec that FFmpeg cannot decode. Export it as WAV or FLAC.", "truncated"
        )
    return tracks


def header(segment: ContainerSegment) -> tuple[int, float, int]:
    """Return the rate in Hz, the seconds (0 if unknown) and the number of channels."""
    with _open(segment) as container:
        is_known = len(container.streams) == 1 and container.format.name.startswith(_KNOW_THEIR_LENGTH)
        tracks = _tracks(container)
        seconds = (container.duration or 0) / av.time_base if is_known else 0.0
        return tracks[0].rate, seconds, sum(track.channels for track in tracks)


def codec_name(segment: ContainerSegment) -> str:
    with _open(segment) as container:
        return f"{_tracks(container)[0].codec_context.codec.canonical_name} in {container.format.name.split(',')[0]}"


def decode(segment: ContainerSegment, rate: int, warn: Warn, channel: int | None) -> Iterator[np.ndarray]:
    """Yield mono blocks, (samples,), at that rate. The channels of a later track count on from those before it."""
    with _open(segment) as container:
        first, *others = _tracks(container)
        if channel is not None:
            while others and channel >= first.channels:
                channel -= first.channels
                first, *others = others
            others = []
        elif (count := len(container.streams.audio)) > 1:
            which = "they" if count == 1 + len(others) else f"the {1 + len(others)} that can be decoded"
            warn(f"has {count} audio tracks; {which} are mixed, as channels are")
        if container.format.name == "mpegts" and all(segment.data.size % size for size in _TRANSPORT_PACKETS):
            warn(CUT_STREAM)
        tracks = [_decode_mono(container, first, rate, warn, channel, segment.is_open_ended)]
        tracks += (_decode_other_track(segment, track.index, rate, warn) for track in others)
        if others:
            yield from map(Downmix(warn), stack_channels(tracks))
        else:
            yield from tracks[0]


def _open_live(pipe: SpoolReader) -> Any:
    options = {"format_whitelist": _NEED_NO_SEEKING, "probesize": "4096", "analyzeduration": "1"}
    options |= {"format_whitelist": pipe.format, "sample_rate": str(pipe.rate)} if pipe.format else {}
    return av.open(cast(Any, pipe), "r", format=pipe.format, options=options, metadata_errors="ignore")


def _unless_cut(warn: Warn) -> Warn:
    """Whether a pipe ended too soon is told afterwards, when it is read as a file."""
    return lambda words: None if words == CUT_STREAM else warn(words)


def decode_live(pipe: SpoolReader, warn: Warn, channel: int | None) -> Iterator[tuple[int, np.ndarray]]:
    """Yield short mono blocks with their rate, for as long as no seeking is needed. Faults end it in silence."""
    with pipe, suppress(av.FFmpegError, OSError, DecodeError), _open_live(pipe) as container:
        if len(container.streams.audio) == 1:
            track = _tracks(container)[0]
            rate = track.rate
            size = round(_LIVE_BLOCK_SECONDS * rate)
            for block in _decode_mono(container, track, rate, _unless_cut(warn), channel, True, size):
                yield rate, block


def count_live_channels(pipe: SpoolReader) -> int:
    """Return the number of channels, or 0 if the opening of the stream does not tell."""
    with pipe, suppress(av.FFmpegError, OSError, DecodeError), _open_live(pipe) as container:
        return sum(track.channels for track in _tracks(container))
    return 0


def _decode_other_track(segment: ContainerSegment, index: int, rate: int, warn: Warn) -> Iterator[np.ndarray]:
    with _open(segment) as container:
        yield from _decode_mono(container, container.streams[index], rate, warn, None, segment.is_open_ended)


def _decode_mono(
    container: Any,
    track: Any,
    rate: int,
    warn: Warn,
    channel: int | None,
    is_open_ended: bool,
    size: int = BLOCK_FRAMES // 2,
) -> Iterator[np.ndarray]:
    mix = Downmix(warn, channel)
    seconds = 0.0
    track.codec_context.thread_count = 1
    try:
        if track.codec_context.name.startswith("amr"):
            frames = _amr_frames(container, track, warn)
        else:
            frames = _frames(container, track, warn, is_open_ended)
        for (own_rate, _), run in groupby(frames, key=lambda frame: (frame[0], frame[1].shape[1])):
            for block in resample(map(mix, rechunk((samples for _, samples in run), size)), own_rate, rate):
                seconds += len(block) / rate
                yield block
    except (av.FFmpegError, ValueError) as error:
        raise DecodeError(_DAMAGED, "truncated") from error
    slack = _SLACK_SECONDS.get(container.format.name.split(",")[0])
    is_length_exact = track.duration and not is_open_ended
    if slack and is_length_exact and seconds < float(track.duration * track.time_base) - slack:
        raise DecodeError(TRUNCATED, "truncated")


def _frames(container: Any, track: Any, warn: Warn, is_open_ended: bool) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each frame's rate, and its samples as (frames, channels)."""
    # A bare run of frames has been checked, and one of them may still lack the bits that it borrows from the last.
    is_checked = container.format.name in ("mp3", "aac", *HEADERLESS_CODECS)
    is_pcm = track.codec_context.name.startswith("pcm_")
    # If the stream is open-ended, the next two count only once a sound packet follows.
    is_short = False
    failure = None
    failed_bytes = 0
    for packet in container.demux(track):
        try:
            decoded = packet.decode()
        except av.FFmpegError as error:
            if is_checked and isinstance(error, av.InvalidDataError):
                warn("has frames that cannot be decoded; they are left out")
            else:
                failure = error
                failed_bytes += packet.size
            continue
        if packet.size:  # an empty one ends the stream
            _report_damage(is_short, failure, warn)
            is_short = packet.is_corrupt and not is_checked
        yield from ((frame.sample_rate, _as_floats(frame)) for frame in decoded)
    if not is_open_ended or failed_bytes > _LONGEST_CUT_TAIL:
        _report_damage(is_short, failure, warn)
    elif failure or (is_short and not is_pcm):  # PCM has no packets of its own, so FFmpeg's last is always short
        warn(CUT_STREAM)


def _report_damage(is_short: bool, failure: Exception | None, warn: Warn) -> None:
    if failure:
        raise failure
    if is_short:
        warn("has a part that is cut short or damaged")


def _amr_frames(container: Any, track: Any, warn: Warn) -> Iterator[tuple[int, np.ndarray]]:
    """A phone sends no speech frames in a pause, and FFmpeg's decoder takes what it sends instead for damage."""
    rate = track.rate
    for packet in container.demux(track):
        content = bytes(packet)
        position = 0
        while position < len(content):
            length, is_speech = amr_frame(content[position], rate)
            if is_speech:
                decoded = track.codec_context.decode(av.Packet(content[position : position + length]))
                yield from ((rate, _as_floats(frame)) for frame in decoded)
            else:
                warn("has pauses in which no speech was sent; they are read as silence")
                yield rate, np.zeros((rate // 50, 1), np.float32)
            position += length


def _as_floats(frame: Any) -> np.ndarray:
    """Return (frames, channels). PyAV's converter would leave threads behind, on which a forked loader hangs."""
    kind = _SAMPLE_TYPES[frame.format.name.removesuffix("p")]
    channels = frame.layout.nb_channels
    count = frame.samples * (1 if frame.format.is_planar else channels)
    planes = np.array([np.frombuffer(plane, kind, count) for plane in frame.planes])
    samples = (planes.T if frame.format.is_planar else planes.reshape(frame.samples, -1)).astype(np.float32)
    if planes.dtype.kind != "f":
        samples /= 2.0 ** (8 * planes.itemsize - 1)
    return samples - 1 if planes.dtype.kind == "u" else samples
