"""Any file or wav.scp pipe to checked mono samples at the wanted rate, in bounded memory."""

import math
import os
import shutil
import stat
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from spoofkit._errors import UnreadableAudio
from spoofkit._streams import join
from spoofkit.audio._decoders import AudioFault, Header, decode, read_header
from spoofkit.kaldi._datadir import AudioSource

MIN_SECONDS = 0.1
MAX_SECONDS = 12 * 3600
MAX_BYTES = 16 << 30
RATES = range(4000, 384001)
_SILENT_PEAK_TO_PEAK = 1e-4  # three steps of 16-bit audio, so dithered silence counts
_LOUDEST_SAMPLE = 1e6
_SEGMENT_OVERSHOOT_SECONDS = 0.5  # Kaldi's allowance
_TOO_LONG = f"is longer than the limit of {MAX_SECONDS // 3600} hours. Cut it into parts."
_TOO_LARGE = f"is larger than the limit of {MAX_BYTES >> 30} GB. Cut it into parts."


def read_audio(source: AudioSource, rate: int) -> np.ndarray:
    return join(stream_audio(source, rate))


def stream_audio(source: AudioSource, rate: int) -> Iterator[np.ndarray]:
    """Blocks of float32 samples in [-1, 1]. Some faults show only at the end, so read it all before trusting it."""
    with _opened(source) as (stream, header):
        blocks = _checked(_segment(stream, header.rate, source), header.rate)
        if header.rate == rate:
            yield from blocks
            return
        import soxr

        resampler = soxr.ResampleStream(header.rate, rate, 1, dtype="float32")
        for block in blocks:
            yield resampler.resample_chunk(np.ascontiguousarray(block))
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def probe(source: AudioSource) -> Header:
    """The rate and the length of the whole recording, from its header where that says."""
    with _opened(source) as (stream, header):
        seconds = header.seconds or sum(map(len, decode(stream))) / header.rate
        _check_length(seconds)
        return header._replace(seconds=seconds)


@contextmanager
def _opened(source: AudioSource) -> Iterator[tuple[IO[bytes], Header]]:
    name = f"the output of {source.location!r}" if source.is_command else source.location
    if source.start or source.end < math.inf:
        name += f" (from {source.start:g} to {source.end:g} s)"
    try:
        with _open_bytes(source) as stream:
            header = read_header(stream)
            if header.rate not in RATES:
                raise AudioFault(f"has a sample rate of {header.rate} Hz. Resample it to between 4 and 384 kHz.")
            if header.seconds > MAX_SECONDS:
                raise AudioFault(_TOO_LONG)
            yield stream, header
    except AudioFault as fault:
        raise UnreadableAudio(f"{name} {fault}") from fault
    except OSError as error:
        raise UnreadableAudio(f"{name} cannot be read: {error.strerror}. Check the path.") from error


def _open_bytes(source: AudioSource) -> IO[bytes]:
    if source.is_command:
        return open(_last_output.of(source.location).fileno(), "rb", closefd=False)
    status = os.stat(source.location)
    if not stat.S_ISREG(status.st_mode):
        raise AudioFault("is not a regular file. Save the audio to a file first.")
    if status.st_size > MAX_BYTES:
        raise AudioFault(_TOO_LARGE)
    # By descriptor, so that neither decoder guesses the format from the name.
    return open(os.open(source.location, os.O_RDONLY), "rb")


class _LastOutput(threading.local):
    """The segments of a recording follow one another, so its command runs once.

    An open file has one position, so each thread, and each process that was forked, needs its own.
    """

    _key: tuple[str, int] | None = None

    def of(self, command: str) -> IO[bytes]:
        if self._key != (key := (command, os.getpid())):
            self._output, self._key = _command_output(command), key
        return self._output


_last_output = _LastOutput()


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


def _segment(stream: IO[bytes], rate: int, source: AudioSource) -> Iterator[np.ndarray]:
    first = round(source.start * rate)
    if source.end == math.inf:
        yield from decode(stream, first)
        return
    wanted = round(source.end * rate) - first
    for block in decode(stream, first):
        yield block[:wanted]
        wanted -= len(block)
        if wanted <= 0:
            return
    if wanted > _SEGMENT_OVERSHOOT_SECONDS * rate:
        raise AudioFault("ends before the segment does. Mend the segments file.")


def _checked(blocks: Iterator[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    count, lowest, highest = 0, math.inf, -math.inf
    for block in blocks:
        if not len(block):
            continue
        low, high = float(block.min()), float(block.max())
        if not -_LOUDEST_SAMPLE < low <= high < _LOUDEST_SAMPLE:
            raise AudioFault("has samples that are not finite numbers of a sane size. Export it again.")
        count, lowest, highest = count + len(block), min(lowest, low), max(highest, high)
        if count > MAX_SECONDS * rate:
            raise AudioFault(_TOO_LONG)
        yield block
    _check_length(count / rate)
    if highest - lowest < _SILENT_PEAK_TO_PEAK:
        raise AudioFault("is silent (or its channels cancel out). Check the recording.")


def _check_length(seconds: float) -> None:
    if seconds == 0:
        raise AudioFault("is empty: it holds no samples. Check the recording.")
    if seconds < MIN_SECONDS:
        raise AudioFault(f"is too short: {seconds:.3f} s. Give at least {MIN_SECONDS} s.")
