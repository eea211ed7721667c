"""Taking recordings through the inference pipeline: each channel that differs, to segments, to their scores."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from spoofkit.audio.input import AudioInput
from spoofkit.backends.backend import ModelOutput
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.workers import Workers
from spoofkit.detection.doubts import check_spectrum
from spoofkit.detection.examiner import Channel, Examiner, HeldRecording, of_channels
from spoofkit.detection.frames import SpokenFrames
from spoofkit.detection.rule import ScoredChannel, ScoredSegment
from spoofkit.detection.segments import Examined, Segment, Segmenter
from spoofkit.models.extraction import Inputs
from spoofkit.models.inference import Extracted, Predict, predict_stream, start_workers
from spoofkit.models.model import Model
from spoofkit.models.shared_pool import SharedPool


class Judged(NamedTuple):
    audio: AudioInput
    channels: list[ScoredChannel]
    sha256: str | None


def _predict_raw(model: Model, inputs: Sequence[Inputs]) -> list[ModelOutput]:
    return [output._replace(embeddings=()) for output in model.predict(inputs, raw=True)]


class Judge:
    """Scores segments. For adapting, `is_base` leaves out any earlier correction and keeps the embeddings.

    With `threads`, its callers share a pool of that many, in the place of the `workers`.
    """

    def __init__(self, model: Model, is_base: bool = False, workers: int | None = None, threads: int = 0) -> None:
        self._model = model
        self._workers: Workers[Examiner] | SharedPool[Examiner]
        self._predict: Predict = model.predict_base if is_base else partial(_predict_raw, model)
        self._group_size = model.group_size
        examiner = Examiner(model.extractor, model.top_frequency)
        if threads:
            self._workers = SharedPool(examiner, self._predict, model.group_size, threads)
            self._predict = self._workers.predict
            self._group_size = 1
        else:
            self._workers = start_workers(examiner, model.group_size, workers)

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
        for about, outputs, error in predict_stream(self._predict, extracted, self._group_size):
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

    def examine(self, segments: Iterable[Segment], looks_ahead: bool = True) -> Iterator[Examined]:
        return self._workers.map(Examiner.examine, segments, looks_ahead)

    def segmenter(self, channel: Channel, looks_ahead: bool = True) -> Segmenter:
        return Segmenter(channel.read, partial(self.examine, looks_ahead=looks_ahead))

    def _as_scored(self, name: str, segment: Examined, output: ModelOutput) -> ScoredSegment:
        assert segment.stats
        scored = ScoredSegment(
            segment.span, output, segment.stats, (*check_spectrum(name, segment.stats, self._model),)
        )
        if output.frames is None:
            return scored
        frames = SpokenFrames.of(output.frames, segment.span, segment.speech, self._model.scoring_run)
        return scored._replace(output=ModelOutput(frames.score, frames.score), frames=frames)

    def _with_outputs(self, recording: HeldRecording, outputs: Iterator[ModelOutput]) -> list[ScoredChannel]:
        return [
            channel._replace(segments=[self._as_scored(channel.name, segment, next(outputs)) for segment in segments])
            for channel, segments in recording.channels
        ]

    def score_windows(
        self, channel: Channel, windows: Iterable[Examined], looks_ahead: bool = True
    ) -> Iterator[ScoredChannel]:
        """Yield each as a channel of its own, which has one segment if it was scored."""
        extracted = (Extracted(window, window.inputs) for window in windows)
        group_size = self._group_size if looks_ahead else 1
        for window, outputs, error in predict_stream(self._predict, extracted, group_size):
            if error:
                raise error
            channel.audio.check_is_wanted()
            segments = [self._as_scored(channel.name, window, output) for output in outputs]
            warnings = tuple(channel.warnings)
            yield ScoredChannel(channel.name, window.span, window.speech, segments, True, warnings, channel.number)

    def score_segments(self, channel: Channel, segments: Iterable[Examined]) -> list[ScoredSegment]:
        return [segment for scored in self.score_windows(channel, segments) for segment in scored.segments]

    def _score_channel(self, channel: Channel) -> Iterator[ScoredChannel]:
        segmenter = self.segmenter(channel)
        segments = self.score_segments(channel, segmenter.segments())
        yield channel.described_by(segmenter)._replace(segments=segments)
