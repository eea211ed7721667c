"""Taking a recording through a model: each channel that differs, to segments, to their scores."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, zip_longest
from typing import TypeVar

from spoofkit.audio.input import AudioInput
from spoofkit.audio.mixing import CHANNELS_MIXED
from spoofkit.audio.recording import Recording
from spoofkit.audio.spans import total_seconds
from spoofkit.audio.surroundings import Surroundings
from spoofkit.backends.backend import FeatureChunks, ModelOutput
from spoofkit.base.errors import QualityWarning, UnreadableAudio
from spoofkit.detection.doubts import check_spectrum
from spoofkit.detection.request import HOP_SECONDS, WINDOW_SECONDS
from spoofkit.detection.rule import ScoredChannel, ScoredSegment
from spoofkit.detection.segments import ENOUGH_SPEECH_SECONDS, Segment, Segmenter, windows_of
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.model import Model
from spoofkit.models.ood import SpectralStats

T = TypeVar("T")
_SEGMENTS_AT_ONCE = 8


class _ChannelsDiffer(Exception):
    """Ends the reading of a mix, as soon as that could hide one of its channels."""


class _Channel:
    """One channel of a recording, or with None the mix of channels that are alike."""

    def __init__(self, audio: AudioInput, number: int | None) -> None:
        self.number = number
        self.name = audio.name + ("" if number is None else f" (channel {number})")
        self.warnings: list[str] = []
        self.read = partial(audio.stream, number, self._warn)
        self.read_live = partial(audio.stream_live, number, self._warn)

    def _warn(self, warning: str) -> None:
        if isinstance(warning, QualityWarning) and warning.kind == CHANNELS_MIXED:
            raise _ChannelsDiffer
        self.warnings.append(warning)


def _unless_silent(results: Iterator[T]) -> Iterator[T]:
    """A channel that nothing was recorded on is no fault of a recording that has others."""
    try:
        yield from results
    except UnreadableAudio as error:
        if error.code != "silent":
            raise


def _of_each_channel(audio: AudioInput, work: Callable[[_Channel], Iterator[T]]) -> Iterator[T]:
    """The channels take turns, so that none of them waits for the end of a pipe."""
    results = [_unless_silent(work(_Channel(audio, number))) for number in range(audio.count_channels())]
    for turn in zip_longest(*results):
        yield from filter(None, turn)


def _channels_differ(audio: AudioInput) -> bool:
    with suppress(_ChannelsDiffer):
        for _ in _Channel(audio, None).read().blocks:
            pass
        return False
    return True


def _features(segment: Segment, front_end: FrontEnd) -> FeatureChunks:
    return front_end.extract_recording(Recording(partial(segment.cut, front_end.surroundings)))


class Judge:
    """Scores segments. For adapting, `is_base` leaves out any earlier correction and keeps the embeddings."""

    def __init__(self, model: Model, is_base: bool = False) -> None:
        self._model = model
        self._is_base = is_base

    def score(self, audio: AudioInput, channel: int | None) -> list[ScoredChannel]:
        """Return the channel that was asked for, or else each one that differs."""
        with suppress(_ChannelsDiffer):
            return list(self._score_channel(_Channel(audio, channel)))
        return list(_of_each_channel(audio, self._score_channel))

    def scan(
        self, audio: AudioInput, channel: int | None, window: float, hop: float, finish: list[ScoredChannel] | None
    ) -> Iterator[ScoredChannel]:
        """Yield each window as the audio arrives. Then put into `finish` what `score` returns, if it is a list."""
        are_segments = finish is not None and (window, hop) == (WINDOW_SECONDS, HOP_SECONDS)
        scanned: list[ScoredChannel] = []

        def scan_channel(channel: _Channel) -> Iterator[ScoredChannel]:
            if are_segments:
                return self._scan_segments(channel, scanned)
            return (self._score_window(channel, segment) for segment in windows_of(channel.read_live(), window, hop))

        shown_until = 0.0
        try:
            for scored in scan_channel(_Channel(audio, channel)):
                shown_until = scored.span[1]
                yield scored
        except _ChannelsDiffer:
            yield from (scored for scored in _of_each_channel(audio, scan_channel) if scored.span[1] > shown_until)
            # The first moments of a pipe may differ where the whole does not.
            are_segments = are_segments and _channels_differ(audio)
        if finish is not None:
            finish += scanned if are_segments else self.score(audio, channel)

    def _score_segments(self, channel: _Channel, segments: Iterable[Segment]) -> list[ScoredSegment]:
        model = self._model
        scored = []
        segments = iter(segments)
        while batch := list(islice(segments, _SEGMENTS_AT_ONCE)):
            for segment, output in zip(batch, self._predict(batch), strict=True):
                stats = SpectralStats.of(Recording(partial(segment.cut, Surroundings())), model.top_frequency)
                warnings = tuple(check_spectrum(channel.name, stats, model))
                scored.append(ScoredSegment(segment.span, output, stats, warnings))
        return scored

    def _predict(self, segments: Sequence[Segment]) -> list[ModelOutput]:
        utterances = [partial(_features, segment) for segment in segments]
        if self._is_base:
            return self._model.predict_base(utterances)
        return [output._replace(embeddings=()) for output in self._model.predict(utterances, raw=True)]

    def _score_channel(self, channel: _Channel) -> Iterator[ScoredChannel]:
        segmenter = Segmenter(channel.read)
        yield _as_scored(channel, segmenter, self._score_segments(channel, segmenter.segments()))

    def _score_window(self, channel: _Channel, window: Segment) -> ScoredChannel:
        segments = self._score_segments(channel, [window] if window.speech else [])
        warnings = tuple(channel.warnings)
        speech = window.speech_in_recording
        return ScoredChannel(channel.name, window.span, speech, segments, True, warnings, channel.number)

    def _scan_segments(self, channel: _Channel, scanned: list[ScoredChannel]) -> Iterator[ScoredChannel]:
        """Yield the windows, and keep their scores for the answer, so that none is scored twice."""
        segmenter = Segmenter(channel.read)
        spoken: list[ScoredSegment] = []
        for window in segmenter.windows(channel.read_live()):
            scored = self._score_window(channel, window)
            if total_seconds(window.speech) >= ENOUGH_SPEECH_SECONDS:
                spoken += scored.segments
            yield scored
        is_one_window = segmenter.seconds <= WINDOW_SECONDS and spoken
        if segmenter.is_short and not is_one_window:
            spoken = self._score_segments(channel, segmenter.short_segment())
        scanned.append(_as_scored(channel, segmenter, spoken))


def _as_scored(channel: _Channel, segmenter: Segmenter, segments: Sequence[ScoredSegment]) -> ScoredChannel:
    span = (0.0, segmenter.seconds)
    warnings = tuple(channel.warnings)
    return ScoredChannel(channel.name, span, segmenter.speech, segments, segmenter.is_short, warnings, channel.number)
