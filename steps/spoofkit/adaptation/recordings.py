"""A user's labelled recordings, scored as `detect` scores them: what is fitted on, and what is measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spoofkit.audio.input import AudioInput
from spoofkit.backends.backend import ModelOutput
from spoofkit.base.console import progress
from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.detection.answer import Detection
from spoofkit.detection.judge import Judge
from spoofkit.detection.rule import Rule, ScoredChannel, ScoredSegment, worst_of
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model import Model

_MOST_EXAMPLES_OF_A_RECORDING = 8  # or one long call would outweigh many short ones


@dataclass(frozen=True)
class ScoredRecordings:
    channels: Sequence[Sequence[ScoredChannel]]  # of each recording, with scores from before any adapting
    is_bonafide: np.ndarray  # (recordings,)

    @classmethod
    def of(cls, model: Model, data: DataDir) -> "ScoredRecordings":
        sources = map(data.audio().__getitem__, data.utterances)
        judged = Judge(model, is_base=True).judge_many((AudioInput(source), source.channel) for source in sources)
        channels = []
        for name, recording in zip(data.utterances, progress(judged, "scoring", len(data.utterances)), strict=True):
            with error_context(name):
                if isinstance(recording, SpoofkitError):
                    raise recording
            channels.append(recording.channels)
        return cls(channels, np.array(data.is_bonafide()))

    @cached_property
    def _examples(self) -> list[list[ScoredSegment]]:
        return list(map(_examples_of, self.channels, self.is_bonafide))

    @property
    def examples(self) -> list[ScoredSegment]:
        """The segments to fit on."""
        return [segment for segments in self._examples for segment in segments]

    @property
    def owners(self) -> np.ndarray:
        """The number of each example's recording, (examples,)."""
        return np.repeat(np.arange(len(self.channels)), list(map(len, self._examples)))

    def answer(self, number: int, rule: Rule, adapt: Callable[[ModelOutput], ModelOutput] | None = None) -> Detection:
        """Judge a recording. `adapt` gives an adapted model's output, and that model is familiar with this source."""
        channels = self.channels[number]
        if adapt:
            channels = [
                channel._replace(
                    segments=[old._replace(output=adapt(old.output), warnings=()) for old in channel.segments]
                )
                for channel in channels
            ]
        return worst_of([rule.answer(channel) for channel in channels])


def _examples_of(channels: Sequence[ScoredChannel], is_bonafide: bool) -> list[ScoredSegment]:
    """Pick segments with speech, evenly. Of a spoof, only the worst channel is taken to be spoofed."""
    spoken = [channel.segments for channel in channels if channel.speech]
    if spoken and not is_bonafide:
        spoken = [min(spoken, key=lambda segments: np.mean([segment.output.score for segment in segments]))]
    apart = [segment for segments in spoken for segment in segments[::2]]  # neighbours overlap
    places = np.linspace(0, len(apart) - 1, min(len(apart), _MOST_EXAMPLES_OF_A_RECORDING))
    return [apart[round(place)] for place in places]
