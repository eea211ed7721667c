"""A request's audio, which the event loop receives while a thread reads it."""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from spoofkit.audio.input import AudioInput
from spoofkit.audio.pipes import Spool
from spoofkit.audio.reader import Stream
from spoofkit.base.errors import UnreadableAudio

_BYTES_IN_MEMORY = 1 << 18  # larger blocks of all sizes, freed in any order, would make the heap grow for days


class UploadSpool(Spool):
    def __init__(self) -> None:
        super().__init__(_BYTES_IN_MEMORY)
        self._changed = threading.Condition()
        self._is_complete = False
        self._is_abandoned = False

    def append(self, content: bytes) -> None:
        with self._changed:
            self.store.append(content)
            self._changed.notify_all()

    def complete(self) -> None:
        with self._changed:
            self._is_complete = True
            self._changed.notify_all()

    def abandon(self) -> None:
        with self._changed:
            self._is_abandoned = True
            self._changed.notify_all()

    def check_is_wanted(self) -> None:
        if self._is_abandoned:
            raise UnreadableAudio("nobody waits for the answer.")

    def _pull(self, known_size: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.store.size > known_size or self._is_complete or self._is_abandoned)
            self.check_is_wanted()
            self.has_ended = self.store.size == known_size


class HeldAudio(AudioInput):
    """Its decoding ends as soon as it passes the longest duration, or is abandoned."""

    def __init__(self, spool: UploadSpool, name: str, rate: int | None, format: str | None, max_seconds: float) -> None:
        super().__init__(spool, rate, format, name)
        self._upload = spool
        self._max_seconds = max_seconds
        self._stated_seconds = 0.0
        self._seconds_read: dict[int | None, float] = {}  # of each channel, or of their mix
        self._channel_count = 1

    def check_is_wanted(self) -> None:
        self._upload.check_is_wanted()

    def count_channels(self) -> int:
        """It is asked only when each is to be judged."""
        self._channel_count = super().count_channels()
        self._seconds_read.pop(None, None)
        return self._channel_count

    @property
    def progress(self) -> tuple[float, float]:
        """The seconds that have been read, and those of the whole, or 0 if its header does not say."""
        return sum(self._seconds_read.copy().values()) / self._channel_count, self._stated_seconds

    def _too_long(self) -> UnreadableAudio:
        message = f"{self.name} is longer than the limit of {self._max_seconds:g} s. Cut it into parts."
        return UnreadableAudio(message, code="too_long")

    def _limited(self, stream: Stream, channel: int | None) -> Stream:
        def blocks() -> Iterator[np.ndarray]:
            samples = 0
            for block in stream.blocks:
                samples += len(block)
                seconds = samples / stream.rate
                if seconds > self._max_seconds:
                    raise self._too_long()
                self.check_is_wanted()
                self._seconds_read[channel] = max(seconds, self._seconds_read.get(channel, 0.0))
                yield block

        return Stream(stream.rate, blocks())

    def stream(self, channel: int | None, warn: Callable[[str], None]) -> Stream:
        self._stated_seconds = self._stated_seconds or self.stated_seconds()
        if self._stated_seconds > self._max_seconds:
            raise self._too_long()
        return self._limited(super().stream(channel, warn), channel)

    def stream_live(self, channel: int | None, warn: Callable[[str], None]) -> Stream:
        return self._limited(super().stream_live(channel, warn), channel)
