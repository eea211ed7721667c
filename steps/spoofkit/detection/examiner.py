"""What workers do for `detect`: steps 1 to 3 of the way of a recording, from its channels to a model's inputs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import NamedTuple, TypeVar

from spoofkit.audio.input import AudioInput
from spoofkit.audio.mixing import CHANNELS_MIXED
from spoofkit.audio.recording import Recording
from spoofkit.audio.surroundings import Surroundings
from spoofkit.base.errors import QualityWarning, SpoofkitError, UnreadableAudio
from spoofkit.base.streams import count_bytes
from spoofkit.detection.rule import ScoredChannel
from spoofkit.detection.segments import Examined, Segment, Segmenter
from spoofkit.models.extraction import MOST_HELD_BYTES, Extractor, TooLong
from spoofkit.models.front_end import FrontEnd, Piece
from spoofkit.models.inference import Extracted
from spoofkit.models.ood import SpectralStats

T = TypeVar("T")
_LONGEST_HELD_SECONDS = 240


class ChannelsDiffer(Exception):
    """Ends the reading of a mix, as soon as that could hide one of its channels."""


class Channel:
    """One channel of a recording, or with None the mix of channels that are alike."""

    def __init__(self, audio: AudioInput, number: int | None) -> None:
        self.audio = audio
        self.number = number
        self.name = audio.name + ("" if number is None else f" (channel {number})")
        self.warnings: list[str] = []
        self.read = partial(audio.stream, number, self._warn)
        self.read_live = partial(audio.stream_live, number, self._warn)

    def _warn(self, warning: str) -> None:
        if isinstance(warning, QualityWarning) and warning.kind == CHANNELS_MIXED:
            raise ChannelsDiffer
        self.warnings.append(warning)

    def described_by(self, segmenter: Segmenter) -> ScoredChannel:
        """Return what is known of it once it has been read, without its segments."""
        span = (0.0, segmenter.seconds)
        return ScoredChannel(self.name, span, segmenter.speech, (), segmenter.is_short, (*self.warnings,), self.number)


def _unless_silent(results: Iterator[T]) -> Iterator[T]:
    """A channel that nothing was recorded on is no fault of a recording that has others."""
    try:
        yield from results
    except UnreadableAudio as error:
        if error.code != "silent":
            raise


def of_each_channel(audio: AudioInput, work: Callable[[Channel], Iterator[T]]) -> Iterator[T]:
    """The channels take turns, so that none of them waits for the end of a pipe."""
    results = [_unless_silent(work(Channel(audio, number))) for number in range(audio.count_channels())]
    for turn in zip_longest(*results):
        yield from filter(None, turn)


def of_channels(audio: AudioInput, number: int | None, work: Callable[[Channel], Iterator[T]]) -> list[T]:
    """Do the work for the channel that was asked for, or else for each one that differs."""
    with suppress(ChannelsDiffer):
        return list(work(Channel(audio, number)))
    return list(of_each_channel(audio, work))


class _Speech(NamedTuple):
    """A segment as an utterance. Each front end gets the surroundings that suit it."""

    segment: Segment

    def pieces(self, front_end: FrontEnd) -> Iterable[Piece]:
        return front_end.prepare_recording(Recording(partial(self.segment.cut, front_end.surroundings)))

    def decoded_once(self) -> "_Speech":
        return self


class HeldRecording(NamedTuple):
    """A recording that a worker has examined whole. Its inputs travel beside it."""

    channels: list[tuple[ScoredChannel, list[Examined]]]
    sha256: str | None


@dataclass
class Examiner:
    extractor: Extractor
    top_frequency: float  # that the model's front ends analyse, in Hz

    def examine(self, segment: Segment) -> Examined:
        """Find the speech, unless that is known. A window without any is not scored, but a whole recording is."""
        segment = segment.with_speech()
        examined = Examined(segment.span, segment.speech_in_recording)
        if segment.is_window and not segment.speech:
            return examined
        stats = SpectralStats.of(Recording(partial(segment.cut, Surroundings())), self.top_frequency)
        return examined._replace(stats=stats, inputs=[self.extractor(_Speech(segment))])

    def _examine_channel(self, channel: Channel) -> Iterator[tuple[ScoredChannel, list[Examined]]]:
        segmenter = Segmenter(channel.read, partial(map, self.examine))
        segments = []
        held_bytes = 0
        for segment in segmenter.segments():
            segments.append(segment)
            held_bytes += count_bytes(segment)
            if held_bytes > MOST_HELD_BYTES:
                raise TooLong
        yield channel.described_by(segmenter), segments

    def examine_recording(self, task: tuple[AudioInput, int | None] | None) -> Extracted:
        """What it is `about` is a `HeldRecording`, an error, or None if the main process must stream it."""
        try:
            if task is None or task[0].stated_seconds() > _LONGEST_HELD_SECONDS:
                return Extracted(None)
            channels = of_channels(*task, self._examine_channel)
            inputs = [inputs for _, segments in channels for segment in segments for inputs in segment.inputs]
            return Extracted(HeldRecording(channels, task[0].sha256()), inputs)
        except TooLong:
            return Extracted(None)
        except SpoofkitError as error:
            return Extracted(error)
