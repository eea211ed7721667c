"""Any file or wav.scp pipe to checked mono samples at the wanted rate, in bounded memory."""

import math
import os
import shutil
import stat
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import chain, groupby
from typing import IO, NamedTuple

import numpy as np

from spoofkit.audio._bytes import AudioFault, Bytes, NotAudio, Piece, Warn
from spoofkit.audio._decoders import LOUDEST_TRUE_FLOAT, Header, coding_of, decode, read_header
from spoofkit.audio._layout import archived, pieces_of
from spoofkit.audio._mixing import resampled, skipping
from spoofkit.base._console import warn_once
from spoofkit.base._errors import UnreadableAudio
from spoofkit.base._streams import join
from spoofkit.kaldi._datadir import AudioSource
from spoofkit.kaldi._specifiers import file_and_offset

MIN_SECONDS = 0.1
MAX_SECONDS = 12 * 3600
MAX_BYTES = 16 << 30
RATES = range(4000, 384001)
SILENT_PEAK_TO_PEAK = 1e-4  # three steps of 16-bit audio, so dithered silence counts
_LOUDEST_SAMPLE = 1e6
_SEGMENT_OVERSHOOT_SECONDS = 0.5  # Kaldi's allowance
_TOO_LONG = f"is longer than the limit of {MAX_SECONDS // 3600} hours. Cut it into parts."
_TOO_LARGE = f"is larger than the limit of {MAX_BYTES >> 30} GB. Cut it into parts."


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


def open_stream(source: AudioSource, warn: Callable[[str], None] = warn_once) -> Stream:
    def with_rates() -> Iterator[tuple[int, np.ndarray]]:
        with _opened(source, warn) as recording:
            for block in checked(_segment(recording, source), recording.rate, recording.warn):
                yield recording.rate, block

    rate, first = next(pairs := with_rates())
    return Stream(rate, chain([first], (block for _, block in pairs)))


def probe(source: AudioSource, warn: Callable[[str], None] = warn_once, whole: bool = False) -> Header:
    """The rate and the length of the recording: from its header where that says, unless it is to be read `whole`."""
    with _opened(source, warn) as recording:
        seconds = sum(header.seconds for header in recording.headers)
        if whole or not all(header.seconds for header in recording.headers):
            decoded = sum(map(len, checked(recording.blocks(), recording.rate, recording.warn))) / recording.rate
            seconds = seconds if all(header.seconds for header in recording.headers) else decoded
        _check_length(seconds)
        return Header(recording.rate, seconds)


def file_format(source: AudioSource) -> str:
    """How the recording is stored: its container, its coding and its rate."""
    with _opened(source, lambda warning: None) as recording:
        return f"{coding_of(recording.pieces[0])} at {recording.rate} Hz"


def is_audio(path: str) -> bool:
    """By its content. A damaged recording is one too."""
    try:
        with _opened(AudioSource(path), lambda warning: None):
            return True
    except UnreadableAudio as error:
        return not isinstance(error.__cause__, NotAudio)


class _File(NamedTuple):
    pieces: list[Piece]
    headers: list[Header]
    warn: Warn

    @property
    def rate(self) -> int:
        return max(header.rate for header in self.headers)

    def blocks(self, first_frame: int = 0) -> Iterator[np.ndarray]:
        if len(self.pieces) == 1:
            return decode(self.pieces[0], self.rate, self.warn, first_frame)
        return skipping(self._joined(), first_frame)

    def _joined(self) -> Iterator[np.ndarray]:
        for rate, run in groupby(zip(self.pieces, self.headers, strict=True), key=lambda pair: pair[1].rate):
            blocks = chain.from_iterable([decode(piece, rate, self.warn) for piece, _ in run])
            yield from resampled(blocks, rate, self.rate)


@contextmanager
def _opened(source: AudioSource, warn: Callable[[str], None]) -> Iterator[_File]:
    name = f"the output of {source.location!r}" if source.is_command else source.location
    said: set[str] = set()

    def warn_by_name(words: str) -> None:
        if words not in said:
            said.add(words)
            warn(f"{name} {words}.")

    part = f" (from {source.start:g} to {source.end:g} s)" if source.start or source.end < math.inf else ""
    try:
        with _open_bytes(source) as data:
            pieces = pieces_of(data, warn_by_name)
            headers = list(map(read_header, pieces))
            if odd := [header.rate for header in headers if header.rate not in RATES]:
                raise AudioFault(f"has a sample rate of {odd[0]} Hz. Resample it to between 4 and 384 kHz.")
            if sum(header.seconds for header in headers) > MAX_SECONDS:
                raise AudioFault(_TOO_LONG)
            yield _File(pieces, headers, warn_by_name)
    except AudioFault as fault:
        raise UnreadableAudio(f"{name}{part} {fault}") from fault
    except OSError as error:
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise UnreadableAudio(f"{name} cannot be read: {error.strerror}. Check {remedy}.") from error


@contextmanager
def _open_bytes(source: AudioSource) -> Iterator[Bytes]:
    if source.is_command:
        output = _command_output(source.location)
        yield Bytes(output.fileno(), [range(os.fstat(output.fileno()).st_size)])
        return
    path, offset = file_and_offset(source.location)
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # or a named pipe would block here
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise NotAudio("is not a regular file. Save the audio to a file first.")
        data = Bytes(descriptor, [range(status.st_size)])
        data = data if offset is None else archived(data, offset)
        if data.size > MAX_BYTES:
            raise AudioFault(_TOO_LARGE)
        yield data
    finally:
        os.close(descriptor)


@lru_cache(maxsize=1)  # the segments of a recording follow one another, so its command runs once
def _command_output(command: str) -> IO[bytes]:
    output = tempfile.TemporaryFile()  # noqa: SIM115 (closed when the cache lets go of it)
    with (
        tempfile.TemporaryFile() as messages,
        subprocess.Popen(
            [shutil.which("bash") or "bash", "-o", "pipefail", "-c", command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=messages,
        ) as process,
    ):
        assert process.stdout is not None
        while block := process.stdout.read(1 << 20):
            output.write(block)
            if output.tell() > MAX_BYTES:
                process.kill()
                raise AudioFault(_TOO_LARGE)
        if process.wait():
            messages.seek(0)
            said = messages.read().decode(errors="replace").strip()[-300:]
            raise AudioFault(f"is missing: the command failed with status {process.returncode} ({said}). Mend wav.scp.")
    output.flush()
    return output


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
