"""What a model is given round the speech of a recording."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.audio.silence import trim_and_normalise
from spoofkit.audio.spans import Span, gaps_between, join_spans
from spoofkit.audio.vad import runs_of

_SHORTEST_DIGITAL_SILENCE_SECONDS = 0.02
_SHORTEST_INPUT_SECONDS = 0.3
_SHARE_WITHIN_THE_LIMITS = 0.98
_SLACK_SECONDS = 0.25  # the voice activity detector is no more exact


class Silences(NamedTuple):
    """Seconds without speech: before it, after it, and in its longest pause."""

    leading: float
    trailing: float
    pause: float

    @classmethod
    def of(cls, speech: Sequence[Span], within: Span) -> "Silences":
        leading, *pauses, trailing = (end - start for start, end in gaps_between(speech, within))
        return cls(leading, trailing, max(pauses, default=0.0))

    @classmethod
    def limits_of(cls, recordings: Sequence["Silences"]) -> "Silences":
        """Return what hardly any of the recordings exceeds. Two of them end to end make a pause too."""
        leading, trailing, pause = np.quantile(recordings, _SHARE_WITHIN_THE_LIMITS, axis=0) + _SLACK_SECONDS
        return cls(*np.round([leading, trailing, max(pause, leading + trailing)], 2).tolist())

    def excess(self, speech: Sequence[Span], within: Span) -> list[Span]:
        """Return the stretches without speech that are longer than these."""
        limits = [self.leading, *[self.pause] * (len(speech) - 1), self.trailing]
        gaps = zip(gaps_between(speech, within), limits, strict=True)
        return [(start, end) for (start, end), limit in gaps if end - start > limit]


class Surroundings(NamedTuple):
    """The defaults are half a second on each side of the speech, without digital silence."""

    kept: Silences = Silences(0.5, 0.5, 1.0)
    # Such a model has learned from the silence of its training audio. It gets as much as that had, unchanged.
    leans_on_silence: bool = False
    is_speech_only: bool = False  # what is kept is then trimmed and levelled, as by --speech-only

    def cut(self, samples: np.ndarray, rate: int, speech: Sequence[Span]) -> np.ndarray:
        """Return the model's part of (samples,), whose speech is given in seconds. Without speech, that is all."""
        if not speech:
            return samples
        whole = (0.0, len(samples) / rate)
        left_out = [
            (start + self.kept.trailing * (start > whole[0]), end - self.kept.leading * (end < whole[1]))
            for start, end in self.kept.excess(speech, whole)
        ]
        parts = gaps_between(join_spans(left_out), whole)
        kept = np.concatenate([samples[round(start * rate) : round(end * rate)] for start, end in parts])
        if self.leans_on_silence:
            return kept
        kept = _drop_digital_silence(kept, rate)
        return trim_and_normalise(kept, rate) if self.is_speech_only else kept


def _drop_digital_silence(samples: np.ndarray, rate: int) -> np.ndarray:
    """Leave out the runs of one value, which need not be 0: A-law has no such value."""
    runs = runs_of(samples[1:] == samples[:-1])
    is_kept = np.ones(len(samples), bool)
    for first, last in runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_DIGITAL_SILENCE_SECONDS * rate]:
        is_kept[first : last + 1] = False
    return samples[is_kept] if is_kept.sum() >= _SHORTEST_INPUT_SECONDS * rate else samples
