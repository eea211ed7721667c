"""Any file or wav.scp pipe to checked mono samples at the wanted rate, in bounded memory."""

import math
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from spoofkit.audio.byte_ranges import AudioFault, Bytes, Doubt, NotAudio, Piece, Warn
from spoofkit.audio.decoders import LOUDEST_TRUE_FLOAT, Header, coding_of, count_channels, decode, read_header
from spoofkit.audio.mixing import no_such_channel, resampled, skipping
from spoofkit.audio.pipes import MAX_BYTES, TOO_LARGE, command_output
from spoofkit.audio.probe import archived, pieces_of
from spoofkit.base.console import warn_once
from spoofkit.base.errors import UnreadableAudio
from spoofkit.base.streams import join
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.kaldi.specifiers import file_and_offset

MIN_SECONDS = 0.1
MAX_SECONDS = 12 * 3600
RATES = range(4000, 384001)
SILENT_PEAK_TO_PEAK = 1e-4  # three steps of 16-bit audio, so dithered silence counts
_LOUDEST_SAMPLE = 1e6
_SEGMENT_OVERSHOOT_SECONDS = 0.5  # Kaldi's allowance
_TOO_LONG = f"is longer than the limit of {MAX_SECONDS // 3600} hours. Cut it into parts."
Opener = Callable[[AudioSource], AbstractContextManager[Bytes]]


def read_audio(source: AudioSource, rate: int, warn: Callable[[str], None] = warn_once) -> np.ndarray:
    return join(stream_audio(source, rate, warn))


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
        return resampled(self.blocks, self.rate, rate)


def open_stream(source: AudioSource, warn: Callable[[str], None] = warn_once, opener: Opener | None = None) -> Stream:
    """With an `opener`, the source's location is only a name."""

    def with_rates() -> Iterator[tuple[int, np.ndarray]]:
        with opened(source, warn, opener) as recording:
            for block in checked(_segment(recording, source), recording.rate, recording.warn):
                yield recording.rate, block

    rate, first = next(pairs := with_rates())
    return Stream(rate, chain([first], (block for _, block in pairs)))


def probe(
    source: AudioSource, warn: Callable[[str], None] = warn_once, whole: bool = False, listen: bool = False
) -> Header:
    """The rate and the length of the recording: from its header where that says, unless it is to be read `whole`.

    With `listen`, the opening of several channels is decoded, which tells whether they differ.
    """
    with opened(source, warn) as recording:
        if listen and recording.channels > 1:
            next(recording.blocks(), None)
        seconds = sum(header.seconds for header in recording.headers)
        if whole or not all(header.seconds for header in recording.headers):
            decoded = sum(map(len, checked(recording.blocks(), recording.rate, recording.warn))) / recording.rate
            seconds = seconds if all(header.seconds for header in recording.headers) else decoded
        _check_length(seconds)
        return Header(recording.rate, seconds, recording.headers[0].channels)


def file_format(source: AudioSource) -> str:
    """How the recording is stored: its container, its coding and its rate."""
    with opened(source, lambda warning: None) as recording:
        return f"{coding_of(recording.pieces[0])} at {recording.rate} Hz"


def is_audio(path: str) -> bool:
    """By its content. A damaged recording is one too."""
    try:
        with opened(AudioSource(path), lambda warning: None):
            return True
    except UnreadableAudio as error:
        return not isinstance(error.__cause__, NotAudio)


class _File(NamedTuple):
    pieces: list[Piece]
    headers: list[Header]
    warn: Warn
    channel: int | None

    @property
    def channels(self) -> int:
        return min(map(count_channels, self.pieces, self.headers))

    @property
    def rate(self) -> int:
        return max(header.rate for header in self.headers)

    def blocks(self, first_frame: int = 0) -> Iterator[np.ndarray]:
        if len(self.pieces) == 1:
            return decode(self.pieces[0], self.rate, self.warn, self.channel, first_frame)
        return skipping(self._joined(), first_frame)

    def _joined(self) -> Iterator[np.ndarray]:
        for rate, run in groupby(zip(self.pieces, self.headers, strict=True), key=lambda pair: pair[1].rate):
            blocks = chain.from_iterable([decode(piece, rate, self.warn, self.channel) for piece, _ in run])
            yield from resampled(blocks, rate, self.rate)


@contextmanager
def opened(source: AudioSource, warn: Callable[[str], None], opener: Opener | None = None) -> Iterator[_File]:
    with naming(source, warn) as warn_by_name, (opener or open_bytes)(source) as data:
        pieces = pieces_of(data, warn_by_name)
        headers = list(map(read_header, pieces))
        if odd := [header.rate for header in headers if header.rate not in RATES]:
            raise AudioFault(f"has a sample rate of {odd[0]} Hz. Resample it to between 4 and 384 kHz.")
        if sum(header.seconds for header in headers) > MAX_SECONDS:
            raise AudioFault(_TOO_LONG)
        recording = _File(pieces, headers, warn_by_name, source.channel)
        if source.channel and source.channel >= recording.channels:
            raise no_such_channel(source.channel, recording.channels)
        yield recording


def name_of(source: AudioSource) -> str:
    name = f"the output of {source.location!r}" if source.is_command else source.location
    return name if source.channel is None else f"{name} (channel {source.channel})"


@contextmanager
def naming(source: AudioSource, warn: Callable[[str], None]) -> Iterator[Warn]:
    """Puts the recording's name before each fault of the block, and before each warning, which is given once."""
    name, said = name_of(source), set()

    def warn_by_name(words: str) -> None:
        if words not in said:
            said.add(words)
            warn(Doubt(f"{name} {words}.", words.kind) if isinstance(words, Doubt) else f"{name} {words}.")

    part = f" (from {source.start:g} to {source.end:g} s)" if source.start or source.end < math.inf else ""
    try:
        yield warn_by_name
    except AudioFault as fault:
        raise UnreadableAudio(f"{name}{part} {fault}") from fault
    except OSError as error:
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise UnreadableAudio(
            f"{name} cannot be read: {error.strerror or type(error).__name__}. Check {remedy}."
        ) from error


@contextmanager
def open_bytes(source: AudioSource) -> Iterator[Bytes]:
    if source.is_command:
        yield (_output := command_output(source.location)).whole()  # the name keeps its file open
        return
    path, offset = file_and_offset(source.location)
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # or a named pipe would block here
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise NotAudio("is not a regular file. Save the audio to a file first, or pipe it to detect as -.")
        data = Bytes(descriptor, [range(status.st_size)])
        data = data if offset is None else archived(data, offset)
        if data.size > MAX_BYTES:
            raise AudioFault(TOO_LARGE)
        yield data
    finally:
        os.close(descriptor)


def _segment(recording: _File, source: AudioSource) -> Iterator[np.ndarray]:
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
        raise AudioFault("ends before the segment does. Mend the segments file.")


def checked(blocks: Iterator[np.ndarray], rate: int, warn: Warn) -> Iterator[np.ndarray]:
    count, lowest, highest = 0, math.inf, -math.inf
    for block in blocks:
        if not len(block):
            continue
        low, high = float(block.min()), float(block.max())
        if not -_LOUDEST_SAMPLE < low <= high < _LOUDEST_SAMPLE:
            raise AudioFault("has samples that are not finite numbers of a sane size. Export it again.")
        if max(-low, high) > LOUDEST_TRUE_FLOAT:
            warn("has samples far outside -1 to 1; they are read as they are")
        count, lowest, highest = count + len(block), min(lowest, low), max(highest, high)
        if count > MAX_SECONDS * rate:
            raise AudioFault(_TOO_LONG)
        yield block
    _check_length(count / rate)
    if highest - lowest < SILENT_PEAK_TO_PEAK:
        raise AudioFault("is silent. Check the recording.")


def _check_length(seconds: float) -> None:
    if seconds == 0:
        raise AudioFault("is empty: it holds no samples. Check the recording.")
    if seconds < MIN_SECONDS:
        raise AudioFault(f"is too short: {seconds:.3f} s. Give at least {MIN_SECONDS} s.")
