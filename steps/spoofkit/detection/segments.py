"""From the samples of one channel to the segments that its answer rests on.

A recording whose speech lies within a few seconds is one segment, whatever surrounds it. Any other is cut into windows.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from spoofkit.audio.mixing import drop_samples
from spoofkit.audio.reader import Stream
from spoofkit.audio.recording import sliding_windows
from spoofkit.audio.spans import Span, join_spans, total_seconds
from spoofkit.audio.surroundings import Surroundings
from spoofkit.audio.vad import VAD_RATE, find_speech
from spoofkit.detection.request import HOP_SECONDS, WINDOW_SECONDS
from spoofkit.models.extraction import Inputs
from spoofkit.models.ood import SpectralStats

ENOUGH_SPEECH_SECONDS = 0.4
SHORT_SECONDS = 2 * WINDOW_SECONDS
_CONTEXT_SECONDS = 4.0  # on each side of a short recording's speech; a model takes what it needs of it


class Segment(NamedTuple):
    first_sample: int  # in the recording
    rate: int
    samples: np.ndarray  # (samples,)
    speech: tuple[Span, ...] | None = None  # in seconds from the segment's own start; None until it is looked for
    is_window: bool = False

    def with_speech(self) -> "Segment":
        if self.speech is not None:
            return self
        return self._replace(speech=find_speech(Stream(self.rate, [self.samples]).at(VAD_RATE)))

    @property
    def span(self) -> Span:
        return self.first_sample / self.rate, (self.first_sample + len(self.samples)) / self.rate

    @property
    def speech_in_recording(self) -> tuple[Span, ...]:
        offset = self.span[0]
        return tuple((offset + start, offset + end) for start, end in self.speech or ())

    def cut(self, surroundings: Surroundings) -> Stream:
        return Stream(self.rate, [surroundings.cut(self.samples, self.rate, self.speech or ())])


class Examined(NamedTuple):
    """A segment as a worker hands it on. Its times are those of the recording."""

    span: Span
    speech: tuple[Span, ...]
    stats: SpectralStats | None = None
    inputs: Sequence[Inputs] = ()  # the model's, or none if it is not to be scored


def windows_of(stream: Stream, seconds: float, hop_seconds: float) -> Iterator[Segment]:
    for first_sample, samples in sliding_windows(stream, seconds, hop_seconds):
        yield Segment(first_sample, stream.rate, samples, is_window=True)


class Segmenter:
    """It learns where the speech of one channel is while it hands out the windows. `read` opens the channel anew."""

    def __init__(self, read: Callable[[], Stream], examine: Callable[[Iterable[Segment]], Iterable[Examined]]) -> None:
        self._read = read
        self._examine = examine
        self._heard: list[Span] = []
        self._first_speech = np.inf
        self._last_speech = -np.inf
        self.seconds = 0.0

    @property
    def speech(self) -> tuple[Span, ...]:
        return join_spans(self._heard)

    @property
    def is_short(self) -> bool:
        """Whether the speech so far is judged as one segment."""
        return self._last_speech - self._first_speech <= SHORT_SECONDS

    def windows(self, stream: Stream) -> Iterator[Examined]:
        """Yield every window. They are the segments, unless the recording turns out to be short."""
        for window in self._examine(windows_of(stream, WINDOW_SECONDS, HOP_SECONDS)):
            self.seconds = window.span[1]
            if total_seconds(window.speech) >= ENOUGH_SPEECH_SECONDS:
                speech = window.speech
                self._heard += speech
                self._first_speech = min(self._first_speech, speech[0][0])
                self._last_speech = max(self._last_speech, speech[-1][1])
            yield window

    def segments(self) -> Iterator[Examined]:
        """Yield the segments of the whole channel."""
        stream = self._read()
        blocks = iter(stream.blocks)
        opening = _take(blocks, SHORT_SECONDS * stream.rate + 1)
        if len(opening) <= SHORT_SECONDS * stream.rate:
            yield self._whole(stream.rate, opening)
            return
        waiting: list[Examined] = []
        for window in self.windows(Stream(stream.rate, chain([opening], blocks))):
            if total_seconds(window.speech) >= ENOUGH_SPEECH_SECONDS:
                waiting.append(window)
            if not self.is_short:
                yield from waiting
                waiting.clear()
        if self.is_short:
            yield from self.short_segment()

    def short_segment(self) -> Iterator[Examined]:
        """After all the windows, yield the segment of a short recording. A long one without speech has none."""
        if self.seconds <= SHORT_SECONDS:
            stream = self._read()
            yield self._whole(stream.rate, np.concatenate(list(stream.blocks)))
        elif self._heard:
            stream = self._read()
            first_sample = max(0, round((self._first_speech - _CONTEXT_SECONDS) * stream.rate))
            count = round((self._last_speech + _CONTEXT_SECONDS) * stream.rate) - first_sample
            samples = _take(drop_samples(stream.blocks, first_sample), count)[:count]
            offset = first_sample / stream.rate
            speech = tuple((start - offset, end - offset) for start, end in self.speech)
            yield from self._examine([Segment(first_sample, stream.rate, samples, speech)])

    def _whole(self, rate: int, samples: np.ndarray) -> Examined:
        (segment,) = self._examine([Segment(0, rate, samples)])
        self._heard = list(segment.speech)
        self.seconds = segment.span[1]
        return segment


def _take(blocks: Iterator[np.ndarray], count: float) -> np.ndarray:
    """Join whole blocks until there are `count` samples, or no more."""
    taken = []
    for block in blocks:
        taken.append(block)
        count -= len(block)
        if count <= 0:
            break
    return np.concatenate(taken)
