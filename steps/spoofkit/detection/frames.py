"""What the rule takes from a model that scores frames: a segment's score, and where its spoofed passages lie."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.audio.spans import Span
from spoofkit.scoring.frames import moving_means

_SHORTEST_GAP_SECONDS = 0.25  # between two passages; a shorter one is a pause or a slip within one


class SpokenFrames(NamedTuple):
    """The frames of a segment that hold speech. No other is evidence, since training gave those no label."""

    scores: np.ndarray  # before any calibration, (frames,)
    spans: np.ndarray  # in seconds of the recording, (frames, 2)
    run: int  # the frames whose mean is a score

    @classmethod
    def of(cls, scores: np.ndarray, span: Span, speech: Sequence[Span], run: int) -> "SpokenFrames":
        """Without any speech, all the frames are taken."""
        edges = np.linspace(*span, len(scores) + 1)
        is_spoken = np.searchsorted(np.ravel(speech), (edges[1:] + edges[:-1]) / 2) % 2 == 1
        kept = is_spoken if is_spoken.any() else ~is_spoken
        return cls(scores[kept].astype(np.float32), np.column_stack([edges[:-1], edges[1:]])[kept], run)

    @property
    def score(self) -> float:
        return float(moving_means(self.scores, self.run).min())

    def passages(self, limit: float, frame_threshold: float) -> Iterator[Span]:
        """Yield each stretch of rejected frames that reaches into a run whose mean is at most `limit`."""
        is_low = moving_means(self.scores, self.run) <= limit
        is_in_low_run = np.convolve(is_low, np.ones(min(self.run, len(self.scores)))) > 0
        is_rejected = self.scores <= max(limit, frame_threshold)
        stretches: list[tuple[float, float, bool]] = []
        for frame in np.flatnonzero(is_rejected):
            start, end = self.spans[frame].tolist()
            is_sure = bool(is_in_low_run[frame])
            if stretches and start - stretches[-1][1] < _SHORTEST_GAP_SECONDS:
                start, _, was_sure = stretches.pop()
                is_sure |= was_sure
            stretches.append((start, end, is_sure))
        yield from ((start, end) for start, end, is_sure in stretches if is_sure)
