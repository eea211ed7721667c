"""A scan: the windows of a recording as its audio arrives, and the segments that its answer rests on."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from spoofkit.audio.input import AudioInput
from spoofkit.audio.spans import total_seconds
from spoofkit.detection.examiner import Channel, ChannelsDiffer, of_each_channel
from spoofkit.detection.judge import Judge
from spoofkit.detection.request import HOP_SECONDS, WINDOW_SECONDS
from spoofkit.detection.rule import ScoredChannel, ScoredSegment
from spoofkit.detection.segments import ENOUGH_SPEECH_SECONDS, windows_of

_LONGEST_WINDOW_READ_AHEAD = 30  # in seconds


def _channels_differ(audio: AudioInput) -> bool:
    with suppress(ChannelsDiffer):
        deque(Channel(audio, None).read().blocks, maxlen=0)
        return False
    return True


class _Evidence:
    """The windows that one channel is judged by. Their scores are kept, so that none is scored twice."""

    def __init__(self, judge: Judge, channel: Channel, looks_ahead: bool) -> None:
        self._judge = judge
        self._channel = channel
        self._segmenter = judge.segmenter(channel, looks_ahead)
        self._spoken: list[ScoredSegment] = []
        self.windows = self._score(looks_ahead)

    def _score(self, looks_ahead: bool) -> Iterator[ScoredChannel]:
        examined = self._segmenter.windows(self._channel.read_live())
        for scored in self._judge.score_windows(self._channel, examined, looks_ahead):
            if total_seconds(scored.speech) >= ENOUGH_SPEECH_SECONDS:
                self._spoken += scored.segments
            yield scored

    def score_until(self, seconds: float) -> None:
        while max(WINDOW_SECONDS, self._segmenter.seconds + HOP_SECONDS) <= seconds and next(self.windows, None):
            pass

    def so_far(self) -> ScoredChannel:
        return self._channel.described_by(self._segmenter)._replace(segments=self._spoken, is_short=False)

    def finish(self) -> ScoredChannel:
        self.score_until(math.inf)
        segmenter = self._segmenter
        segments = self._spoken
        is_one_window = segmenter.seconds <= WINDOW_SECONDS and segments
        if segmenter.is_short and not is_one_window:
            segments = self._judge.score_segments(self._channel, segmenter.short_segment())
        return self._channel.described_by(segmenter)._replace(segments=segments)


class Scan:
    def __init__(self, judge: Judge, audio: AudioInput, channel: int | None, window: float, hop: float) -> None:
        self._judge = judge
        self._audio = audio
        self._channel = channel
        self._shape = (window, hop)
        self._looks_ahead = not audio.is_live and window <= _LONGEST_WINDOW_READ_AHEAD
        self._evidence: list[_Evidence] = []  # of each channel
        self._is_split = False

    def windows(self) -> Iterator[ScoredChannel]:
        """Yield each window as the audio arrives."""
        shown_until = 0.0
        try:
            for scored in self._windows_of(Channel(self._audio, self._channel)):
                shown_until = scored.span[1]
                yield scored
        except ChannelsDiffer:
            self._evidence = []
            self._is_split = True
            again = of_each_channel(self._audio, self._windows_of)
            yield from (scored for scored in again if scored.span[1] > shown_until)

    def _windows_of(self, channel: Channel) -> Iterator[ScoredChannel]:
        evidence = _Evidence(self._judge, channel, self._looks_ahead)
        self._evidence.append(evidence)
        if self._shape == (WINDOW_SECONDS, HOP_SECONDS):
            windows = evidence.windows
        else:
            shown = Channel(self._audio, channel.number)  # with warnings of its own
            examined = self._judge.examine(windows_of(shown.read_live(), *self._shape), self._looks_ahead)
            windows = self._judge.score_windows(shown, examined, self._looks_ahead)
        try:
            yield from windows
        except Exception:  # a channel that turns out to be silent has no part in the answer
            self._evidence.remove(evidence)
            raise

    def so_far(self, seconds: float) -> list[ScoredChannel]:
        """Return each channel as far as its windows have got, which must be to `seconds` at least."""
        for evidence in self._evidence:
            with suppress(ChannelsDiffer):  # `windows` is about to find that too
                evidence.score_until(seconds)
        return [evidence.so_far() for evidence in self._evidence]

    def finish(self) -> list[ScoredChannel]:
        """After the last window, return what `Judge.judge` would."""
        if self._is_split and not _channels_differ(self._audio):  # the first moments of a pipe differed, but no more
            return self._judge.judge(self._audio, self._channel).channels
        return [evidence.finish() for evidence in self._evidence]
