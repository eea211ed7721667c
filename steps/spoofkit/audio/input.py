"""Audio as a program hands it over: a path, bytes, a binary file object or an array."""

import hashlib
import io
import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from itertools import chain
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np

from spoofkit.audio.arrays import ARRAY_NAME, frames_by_channels, stream_array, valid_rate
from spoofkit.audio.byte_ranges import ByteRanges
from spoofkit.audio.decoders import LOUDEST_TRUE_FLOAT, describe_coding
from spoofkit.audio.mixing import drop_samples
from spoofkit.audio.pipes import Spool, SpoolReader, StreamSpool
from spoofkit.audio.probe import OPENING_BYTES
from spoofkit.audio.raw_formats import FORMATS, HEADERLESS_CODECS, RawFormat
from spoofkit.audio.reader import RATES, Stream, check_samples, errors_prefixed, open_audio, open_bytes, open_stream
from spoofkit.base.console import warn_once
from spoofkit.base.errors import SpoofkitError, UnreadableAudio, safe_repr, suggestion
from spoofkit.kaldi.datadir import AudioSource

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    AudioLike = str | os.PathLike[str] | bytes | bytearray | IO[bytes] | ArrayLike

_LONGEST_SHOWN_PATH = 1000
_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))


def read(file: str | os.PathLike[str], rate: int = 16000) -> np.ndarray:
    """Any audio file as mono float32 samples in [-1, 1), at `rate` Hz. Raises SpoofkitError."""
    wanted = valid_rate(rate)
    return np.clip(np.concatenate(list(AudioInput(file).stream(None, warn_once).at(wanted))), -1, _BELOW_ONE)


class AudioInput:
    """Audio that can be read any number of times, even from a pipe. `format` is that of raw samples.

    Bytes are always audio, and never a file's name, so an upload cannot make us read a local file.
    """

    def __init__(self, audio: Any, rate: int | None = None, format: str | None = None, name: str = "") -> None:
        self._audio = audio
        self._is_path = isinstance(audio, str | os.PathLike | AudioSource)
        self._spool = None
        if hasattr(audio, "read") and not self._is_path:
            self._spool = audio if isinstance(audio, Spool) else StreamSpool(audio)
        is_bytes = isinstance(audio, bytes | bytearray) or (isinstance(audio, memoryview) and bool(format or not rate))
        self._is_array = not (self._is_path or self._spool or is_bytes)
        self._rate = rate
        if isinstance(audio, AudioSource):
            self.name = audio.location
        elif self._is_path:
            self.name = _checked_path(os.fsdecode(self._audio))
        elif name:
            self.name = name
        elif self._is_array:
            self.name = ARRAY_NAME
        else:
            self.name = "<stream>" if self._spool else "<bytes>"
        self._source = audio if isinstance(audio, AudioSource) else AudioSource(self.name)
        if isinstance(audio, io.TextIOBase):
            raise SpoofkitError(f"{self.name} is open as text. Open it with 'rb'; of sys.stdin, give its buffer.")
        self._raw_format = self._checked_form(rate, format)

    def _checked_form(self, rate: int | None, format: str | None) -> RawFormat | None:
        forms = ", ".join(FORMATS)
        if format is None:
            if self._is_array:
                frames_by_channels(self._audio)
                valid_rate(rate)
            elif rate is not None:
                raise SpoofkitError(
                    f"{self.name} is taken for a file, which has its own rate. Leave the rate out, or for samples "
                    f"without a header give their format too: {forms}."
                )
            return None
        if self._is_array:
            raise SpoofkitError("an array holds numbers, which need no format. Leave it out, or give bytes.")
        if not isinstance(format, str) or format not in FORMATS:
            hint = suggestion(format[:20], FORMATS) if isinstance(format, str) else ""
            raise SpoofkitError(
                f"the format of samples without a header is one of {forms}, not {safe_repr(format)}.{hint} "
                "Audio with a header needs none."
            )
        if codec := HEADERLESS_CODECS.get(format):
            if rate not in (None, codec.rate):
                raise SpoofkitError(f"{format} always has a rate of {codec.rate} Hz. Leave the rate out.")
            return RawFormat(format, codec.rate)
        if rate is None:
            raise SpoofkitError(f"samples in {format} do not tell their rate. Give it; a telephone's is 8000.")
        return RawFormat(format, valid_rate(rate))

    def _bytes(self, source: AudioSource) -> AbstractContextManager[ByteRanges]:
        return open_bytes(source) if self._is_path else nullcontext(self._held)

    @cached_property
    def _held(self) -> ByteRanges:
        return self._spool.whole() if self._spool else ByteRanges(-1, [bytes(self._audio)])

    def stream(self, channel: int | None, warn: Callable[[str], None]) -> Stream:
        if self._is_array:
            return stream_array(self._audio, self._rate, warn, channel)
        return open_stream(self._source._replace(channel=channel), warn, self._bytes, self._raw_format)

    def check_is_wanted(self) -> None:
        """It is called after each segment, and raises SpoofkitError once nobody waits for the answer."""

    @property
    def listed_channel(self) -> int | None:
        """The channel that its line of a wav.scp picks."""
        return self._source.channel

    @property
    def can_be_sent(self) -> bool:
        """Whether another process could read it."""
        return not self._spool and not isinstance(self._audio, memoryview)

    @property
    def is_live(self) -> bool:
        return bool(self._spool and not self._spool.has_ended and not _is_seekable(self._audio))

    def _live_reader(self) -> SpoolReader:
        assert self._spool
        if self._raw_format:
            self._raw_format.check(self._spool.read(0, OPENING_BYTES))
            return SpoolReader(self._spool, self._raw_format.format, self._raw_format.rate)
        if self._spool.read(0, 4) == b"RIFX":  # FFmpeg reads its samples in the wrong order of bytes
            return SpoolReader(StreamSpool(io.BytesIO()))
        return SpoolReader(self._spool)

    def stream_live(self, channel: int | None, warn: Callable[[str], None]) -> Stream:
        """Stream a pipe as it arrives, as far as it can be decoded before its end.

        It is then read as a file, for the rest and for the faults that only a whole file shows.
        """
        if not self.is_live:
            return self.stream(channel, warn)
        from spoofkit.audio.ffmpeg import decode_live

        def with_rates() -> Iterator[tuple[int, np.ndarray]]:
            with errors_prefixed(AudioSource(self.name, channel=channel), warn) as warn_by_name:
                rate = count = 0
                for own_rate, block in decode_live(self._live_reader(), warn_by_name, channel):
                    if own_rate not in RATES or not np.abs(block).max(initial=0) <= LOUDEST_TRUE_FLOAT:
                        break
                    rate = own_rate
                    count += len(block)
                    yield rate, block
            whole = self.stream(channel, warn)
            rate = rate or whole.rate
            yield from ((rate, block) for block in drop_samples(whole.at(rate), count))

        def blocks() -> Iterator[np.ndarray]:
            with errors_prefixed(AudioSource(self.name, channel=channel), warn) as warn_by_name:
                yield from check_samples(chain([first], (block for _, block in pairs)), rate, warn_by_name)

        pairs = with_rates()
        rate, first = next(pairs)
        return Stream(rate, blocks())

    def stated_seconds(self) -> float:
        """Return the length that the header states, or 0 if it states none. Nothing is decoded."""
        if self._is_array:
            return len(frames_by_channels(self._audio)) / valid_rate(self._rate)
        if self._source.is_command or self._source.end < math.inf:  # a command would have to run
            return 0.0
        with open_audio(self._source, lambda warning: None, self._bytes, self._raw_format) as recording:
            return sum(header.seconds for header in recording.headers)

    def count_channels(self) -> int:
        from spoofkit.audio.ffmpeg import count_live_channels

        if self._is_array:
            return frames_by_channels(self._audio).shape[1]
        source = self._source
        with errors_prefixed(source, lambda warning: None) as quiet:
            if self.is_live and (count := count_live_channels(self._live_reader())):
                return count
        with open_audio(source, quiet, self._bytes, self._raw_format) as recording:
            return recording.channels

    def coding(self) -> str:
        """Describe how the bytes are stored, as in "WAV PCM_16 in 1 channel" or "aac in mov"."""
        if self._raw_format:
            return f"{self._raw_format.format} without a header"
        with open_audio(self._source, lambda warning: None, self._bytes) as recording:
            return describe_coding(recording.segments[0])

    def sha256(self) -> str | None:
        """Return the digest of the bytes as they were given, or None for an array or a pipe that is still open."""
        if self._is_array or self.is_live:
            return None
        source = self._source
        with errors_prefixed(source, warn_once), self._bytes(source) as data:
            return hashlib.file_digest(cast(io.BufferedReader, data.open()), "sha256").hexdigest()


def _is_seekable(stream: Any) -> bool:
    try:
        return stream.seekable()
    except (AttributeError, ValueError):
        return False


def _checked_path(path: str) -> str:
    """A text that is no path may be the audio itself, as base64 for one, and must not get into a message."""
    is_odd = len(path) > _LONGEST_SHOWN_PATH or max(map(len, path.split(os.sep))) > 255 or "\0" in path
    if is_odd and not os.path.lexists(path):
        raise UnreadableAudio(f"a text of {len(path):,} characters is no file's name. Give a path, or audio as bytes.")
    return path
