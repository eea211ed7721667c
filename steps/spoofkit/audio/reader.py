"""Any file or wav.scp pipe to checked mono samples at the wanted rate, in bounded memory."""

import math
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from spoofkit.audio.byte_ranges import ByteRanges, ContainerSegment, Warn
from spoofkit.audio.decoders import LOUDEST_TRUE_FLOAT, Header, count_channels, decode, describe_coding, read_header
from spoofkit.audio.mixing import drop_samples, no_such_channel, resample
from spoofkit.audio.pipes import MAX_BYTES, TOO_LARGE, command_output
from spoofkit.audio.probe import read_archive_entry, split_into_segments
from spoofkit.audio.raw_formats import RawFormat, format_by_extension
from spoofkit.base.console import warn_once
from spoofkit.base.errors import DecodeError, NotAudio, QualityWarning, UnreadableAudio
from spoofkit.base.streams import concatenate_blocks
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.kaldi.specifiers import file_and_offset

MIN_SECONDS = 0.1
MAX_SECONDS = 12 * 3600
RATES = range(4000, 384001)
SILENT_PEAK_TO_PEAK = 1e-4  # three steps of 16-bit audio, so dithered silence counts
_LOUDEST_SAMPLE = 1e6
_SEGMENT_OVERSHOOT_SECONDS = 0.5  # Kaldi's allowance
_TOO_LONG = f"is longer than the limit of {MAX_SECONDS // 3600} hours. Cut it into parts."
Opener = Callable[[AudioSource], AbstractContextManager[ByteRanges]]


def read_audio(source: AudioSource, rate: int, warn: Callable[[str], None] = warn_once) -> np.ndarray:
    """Return the whole recording as mono float32 samples, (samples,), at `rate` Hz."""
    return concatenate_blocks(stream_audio(source, rate, warn))


def stream_audio(source: AudioSource, rate: int, warn: Callable[[str], None] = warn_once) -> Iterator[np.ndarray]:
    """Blocks of float32 samples in [-1, 1]. Some faults show only at the end, so read it all before trusting it.

    `warn` is told, once each, what had to be guessed or chosen.
    """
    yield from open_stream(source, warn).at(rate)


class Stream(NamedTuple):
    """Mono samples at their own rate, to be read once."""

    rate: int
    blocks: Iterable[np.ndarray]

    def at(self, rate: int) -> Iterator[np.ndarray]:
        return resample(self.blocks, self.rate, rate)


def open_stream(
    source: AudioSource,
    warn: Callable[[str], None] = warn_once,
    opener: Opener | None = None,
    raw_format: RawFormat | None = None,
) -> Stream:
    """Open a recording at its own rate. With an `opener`, the source's location is only a name."""

    def with_rates() -> Iterator[tuple[int, np.ndarray]]:
        with open_audio(source, warn, opener, raw_format) as recording:
            for block in check_samples(_segment(recording, source), recording.rate, recording.warn):
                yield recording.rate, block

    pairs = with_rates()
    rate, first = next(pairs)
    return Stream(rate, chain([first], (block for _, block in pairs)))


def probe(
    source: AudioSource, warn: Callable[[str], None] = warn_once, whole: bool = False, check_channels: bool = False
) -> Header:
    """The rate and the length of the recording: from its header where that says, unless it is to be read `whole`.

    With `check_channels`, the opening of several channels is decoded, which tells whether they differ.
    """
    with open_audio(source, warn) as recording:
        if check_channels and recording.channels > 1:
            next(recording.blocks(), None)
        seconds = sum(header.seconds for header in recording.headers)
        if whole or not all(header.seconds for header in recording.headers):
            decoded = sum(map(len, check_samples(recording.blocks(), recording.rate, recording.warn))) / recording.rate
            seconds = seconds if all(header.seconds for header in recording.headers) else decoded
        _check_length(seconds)
        return Header(recording.rate, seconds, recording.headers[0].channels)


def file_format(source: AudioSource) -> str:
    """Describe how the recording is stored: its container, its coding and its rate."""
    with open_audio(source, lambda warning: None) as recording:
        return f"{describe_coding(recording.segments[0])} at {recording.rate} Hz"


def is_audio(path: str) -> bool:
    """Tell by its content whether a file is a recording. A damaged recording is one too."""
    try:
        with open_audio(AudioSource(path), lambda warning: None):
            return True
    except UnreadableAudio as error:
        return not isinstance(error.__cause__, NotAudio)


class _AudioFile(NamedTuple):
    segments: list[ContainerSegment]
    headers: list[Header]
    warn: Warn
    channel: int | None

    @property
    def channels(self) -> int:
        return min(map(count_channels, self.segments, self.headers))

    @property
    def rate(self) -> int:
        return max(header.rate for header in self.headers)

    def blocks(self, first_frame: int = 0) -> Iterator[np.ndarray]:
        if len(self.segments) == 1:
            return decode(self.segments[0], self.rate, self.warn, self.channel, first_frame)
        return drop_samples(self._joined(), first_frame)

    def _joined(self) -> Iterator[np.ndarray]:
        for rate, run in groupby(zip(self.segments, self.headers, strict=True), key=lambda pair: pair[1].rate):
            blocks = chain.from_iterable([decode(segment, rate, self.warn, self.channel) for segment, _ in run])
            yield from resample(blocks, rate, self.rate)


@contextmanager
def open_audio(
    source: AudioSource, warn: Callable[[str], None], opener: Opener | None = None, raw_format: RawFormat | None = None
) -> Iterator[_AudioFile]:
    with errors_prefixed(source, warn) as warn_by_name, (opener or open_bytes)(source) as data:
        if not raw_format and not source.is_command:
            raw_format = format_by_extension(source.location, data)
        segments = [raw_format.segment(data, warn_by_name)] if raw_format else split_into_segments(data, warn_by_name)
        headers = list(map(read_header, segments))
        if odd := [header.rate for header in headers if header.rate not in RATES]:
            raise DecodeError(f"has a sample rate of {odd[0]} Hz. Resample it to between 4 and 384 kHz.")
        if sum(header.seconds for header in headers) > MAX_SECONDS:
            raise DecodeError(_TOO_LONG, "too_long")
        recording = _AudioFile(segments, headers, warn_by_name, source.channel)
        if source.channel and source.channel >= recording.channels:
            raise no_such_channel(source.channel, recording.channels)
        yield recording


def source_name(source: AudioSource) -> str:
    name = f"the output of {source.location!r}" if source.is_command else source.location
    return name if source.channel is None else f"{name} (channel {source.channel})"


@contextmanager
def errors_prefixed(source: AudioSource, warn: Callable[[str], None]) -> Iterator[Warn]:
    """Puts the recording's name before each fault of the block, and before each warning, which is given once."""
    name = source_name(source)
    said = set()

    def warn_by_name(words: str) -> None:
        if words in said:
            return
        said.add(words)
        sentence = f"{name} {words}."
        if isinstance(words, QualityWarning):
            sentence = QualityWarning(sentence, words.kind)
        warn(sentence)

    part = f" (from {source.start:g} to {source.end:g} s)" if source.start or source.end < math.inf else ""
    try:
        yield warn_by_name
    except DecodeError as fault:
        raise UnreadableAudio(f"{name}{part} {fault}", code=fault.code) from fault
    except OSError as error:
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise UnreadableAudio(
            f"{name} cannot be read: {error.strerror or type(error).__name__}. Check {remedy}."
        ) from error


@contextmanager
def open_bytes(source: AudioSource) -> Iterator[ByteRanges]:
    if source.is_command:
        output = command_output(source.location)  # its file stays open while it has a name
        yield output.whole()
        return
    path, offset = file_and_offset(source.location)
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # or a named pipe would block here
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise NotAudio("is not a regular file. Save the audio to a file first, or pipe it to detect as -.")
        data = ByteRanges(descriptor, [range(status.st_size)])
        data = data if offset is None else read_archive_entry(data, offset)
        if data.size > MAX_BYTES:
            raise DecodeError(TOO_LARGE, "too_long")
        yield data
    finally:
        os.close(descriptor)


def _segment(recording: _AudioFile, source: AudioSource) -> Iterator[np.ndarray]:
    rate = recording.rate
    first = round(source.start * rate)
    if source.end == math.inf:
        yield from recording.blocks(first)
        return
    wanted = round(source.end * rate) - first
    for block in recording.blocks(first):
        yield block[:wanted]
        wanted -= len(block)
        if wanted <= 0:
            return
    if wanted > _SEGMENT_OVERSHOOT_SECONDS * rate:
        raise DecodeError("ends before the segment does. Fix the segments file.")


def check_samples(blocks: Iterator[np.ndarray], rate: int, warn: Warn) -> Iterator[np.ndarray]:
    """Pass the blocks on, and raise DecodeError if they are not finite, too long, too short or silent."""
    count = 0
    lowest = math.inf
    highest = -math.inf
    for block in blocks:
        if not len(block):
            continue
        low = float(block.min())
        high = float(block.max())
        if not -_LOUDEST_SAMPLE < low <= high < _LOUDEST_SAMPLE:
            raise DecodeError("has samples that are not finite numbers of a sane size. Export it again.")
        if max(-low, high) > LOUDEST_TRUE_FLOAT:
            warn("has samples far outside -1 to 1; they are read as they are")
        count += len(block)
        lowest = min(lowest, low)
        highest = max(highest, high)
        if count > MAX_SECONDS * rate:
            raise DecodeError(_TOO_LONG, "too_long")
        yield block
    _check_length(count / rate)
    if highest - lowest < SILENT_PEAK_TO_PEAK:
        raise DecodeError("is silent. Check the recording.", "silent")


def _check_length(seconds: float) -> None:
    if seconds == 0:
        raise DecodeError("is empty: it holds no samples. Check the recording.", "too_short")
    if seconds < MIN_SECONDS:
        raise DecodeError(f"is too short: {seconds:.3f} s. Give at least {MIN_SECONDS} s.", "too_short")
