"""Taking recordings through the inference pipeline: each channel that differs, to segments, to their scores."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from spoofkit.audio.input import AudioInput
from spoofkit.audio.spans import total_seconds
from spoofkit.backends.backend import ModelOutput
from spoofkit.base.errors import SpoofkitError
from spoofkit.detection.doubts import check_spectrum
from spoofkit.detection.examiner import Channel, ChannelsDiffer, Examiner, HeldRecording, of_channels, of_each_channel
from spoofkit.detection.request import HOP_SECONDS, WINDOW_SECONDS
from spoofkit.detection.rule import ScoredChannel, ScoredSegment
from spoofkit.detection.segments import ENOUGH_SPEECH_SECONDS, Examined, Segmenter, windows_of
from spoofkit.models.extraction import Inputs
from spoofkit.models.inference import Extracted, predict_stream, start_workers
from spoofkit.models.model import Model

_LONGEST_WINDOW_READ_AHEAD = 30  # in seconds


class Judged(NamedTuple):
    audio: AudioInput
    channels: list[ScoredChannel]
    sha256: str | None


def _channels_differ(audio: AudioInput) -> bool:
    with suppress(ChannelsDiffer):
        deque(Channel(audio, None).read().blocks, maxlen=0)
        return False
    return True


class Judge:
    """Scores segments. For adapting, `is_base` leaves out any earlier correction and keeps the embeddings."""

    def __init__(self, model: Model, is_base: bool = False, workers: int | None = None) -> None:
        self._model = model
        self._is_base = is_base
        self._workers = start_workers(Examiner(model.extractor, model.top_frequency), model.group_size, workers)

    def judge(self, audio: AudioInput, channel: int | None) -> Judged:
        """Score the channel that was asked for, or else each one that differs. Workers share its windows."""
        return Judged(audio, of_channels(audio, channel, self._score_channel), audio.sha256())

    def judge_many(
        self, recordings: Iterable[tuple[AudioInput, int | None] | SpoofkitError]
    ) -> Iterator[Judged | SpoofkitError]:
        """As `judge`, for each recording and its channel. An error takes the place of its result."""
        waiting: deque[tuple[AudioInput, int | None] | SpoofkitError] = deque()

        def tasks() -> Iterator[tuple[AudioInput, int | None] | None]:
            for recording in recordings:
                waiting.append(recording)
                yield None if isinstance(recording, SpoofkitError) or not recording[0].can_be_sent else recording

        extracted = self._workers.map(Examiner.examine_recording, tasks())
        for about, outputs, error in predict_stream(self._predict, extracted, self._model.group_size):
            recording = waiting.popleft()
            if isinstance(recording, SpoofkitError):
                yield recording
            elif error or isinstance(about, SpoofkitError):
                yield error or about
            elif about is None:
                try:
                    yield self.judge(*recording)
                except SpoofkitError as fault:
                    yield fault
            else:
                yield Judged(recording[0], self._with_outputs(about, iter(outputs)), about.sha256)

    def scan(
        self, audio: AudioInput, channel: int | None, window: float, hop: float, finish: list[ScoredChannel] | None
    ) -> Iterator[ScoredChannel]:
        """Yield each window as the audio arrives. Then put the recording's channels into `finish`, if it is a list."""
        are_segments = finish is not None and (window, hop) == (WINDOW_SECONDS, HOP_SECONDS)
        looks_ahead = not audio.is_live and window <= _LONGEST_WINDOW_READ_AHEAD
        scanned: list[ScoredChannel] = []

        def scan_channel(channel: Channel) -> Iterator[ScoredChannel]:
            if are_segments:
                return self._scan_segments(channel, scanned, looks_ahead)
            windows = self._workers.map(Examiner.examine, windows_of(channel.read_live(), window, hop), looks_ahead)
            return self._score_windows(channel, windows, looks_ahead)

        shown_until = 0.0
        try:
            for scored in scan_channel(Channel(audio, channel)):
                shown_until = scored.span[1]
                yield scored
        except ChannelsDiffer:
            yield from (scored for scored in of_each_channel(audio, scan_channel) if scored.span[1] > shown_until)
            # The first moments of a pipe may differ where the whole does not.
            are_segments = are_segments and _channels_differ(audio)
        if finish is not None:
            finish += scanned if are_segments else self.judge(audio, channel).channels

    def _predict(self, inputs: Sequence[Inputs]) -> list[ModelOutput]:
        if self._is_base:
            return self._model.predict_base(inputs)
        return [output._replace(embeddings=()) for output in self._model.predict(inputs, raw=True)]

    def _as_scored(self, name: str, segment: Examined, output: ModelOutput) -> ScoredSegment:
        assert segment.stats
        return ScoredSegment(segment.span, output, segment.stats, (*check_spectrum(name, segment.stats, self._model),))

    def _with_outputs(self, recording: HeldRecording, outputs: Iterator[ModelOutput]) -> list[ScoredChannel]:
        return [
            channel._replace(segments=[self._as_scored(channel.name, segment, next(outputs)) for segment in segments])
            for channel, segments in recording.channels
        ]

    def _score_windows(
        self, channel: Channel, windows: Iterable[Examined], looks_ahead: bool = True
    ) -> Iterator[ScoredChannel]:
        """Yield each as a channel of its own, which has one segment if it was scored."""
        extracted = (Extracted(window, window.inputs) for window in windows)
        group_size = self._model.group_size if looks_ahead else 1
        for window, outputs, error in predict_stream(self._predict, extracted, group_size):
            if error:
                raise error
            segments = [self._as_scored(channel.name, window, output) for output in outputs]
            warnings = tuple(channel.warnings)
            yield ScoredChannel(channel.name, window.span, window.speech, segments, True, warnings, channel.number)

    def _score_segments(self, channel: Channel, segments: Iterable[Examined]) -> list[ScoredSegment]:
        return [segment for scored in self._score_windows(channel, segments) for segment in scored.segments]

    def _score_channel(self, channel: Channel) -> Iterator[ScoredChannel]:
        segmenter = Segmenter(channel.read, partial(self._workers.map, Examiner.examine))
        segments = self._score_segments(channel, segmenter.segments())
        yield channel.described_by(segmenter)._replace(segments=segments)

    def _scan_segments(
        self, channel: Channel, scanned: list[ScoredChannel], looks_ahead: bool
    ) -> Iterator[ScoredChannel]:
        """Yield the windows, and keep their scores for the answer, so that none is scored twice."""
        segmenter = Segmenter(channel.read, partial(self._workers.map, Examiner.examine, looks_ahead=looks_ahead))
        spoken: list[ScoredSegment] = []
        for scored in self._score_windows(channel, segmenter.windows(channel.read_live()), looks_ahead):
            if total_seconds(scored.speech) >= ENOUGH_SPEECH_SECONDS:
                spoken += scored.segments
            yield scored
        is_one_window = segmenter.seconds <= WINDOW_SECONDS and spoken
        if segmenter.is_short and not is_one_window:
            spoken = self._score_segments(channel, segmenter.short_segment())
        scanned.append(channel.described_by(segmenter)._replace(segments=spoken))
