"""Partly spoofed utterances from whole ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spoofkit.audio.silence import FRAMES_PER_SECOND, SILENCE_DB, frame_powers, loud_frames, speech_level
from spoofkit.kaldi.time_labels import Stretch, cut_stretches

_PIECE_SECONDS = (0.3, 1.6)
_FADE_SECONDS = 0.005
_MOST_PIECES = 2


class LabelledAudio(NamedTuple):
    samples: np.ndarray  # (samples,)
    stretches: list[Stretch]

    def part(self, first: int, end: int, rate: int) -> "LabelledAudio":
        return LabelledAudio(self.samples[first:end], cut_stretches(self.stretches, first / rate, end / rate))

    def speech(self, rate: int) -> tuple[int, int]:
        """Return the samples at which the silence at both ends stops and begins."""
        first, end = loud_frames(frame_powers(self.samples, rate), SILENCE_DB)
        return first * (rate // FRAMES_PER_SECOND), end * (rate // FRAMES_PER_SECOND)


def _faded(samples: np.ndarray, rate: int) -> np.ndarray:
    ramp = np.minimum(1, np.arange(len(samples), dtype=np.float32) / (_FADE_SECONDS * rate))
    return samples * ramp * ramp[::-1]


def _piece_of(donor: LabelledAudio, level: float, rate: int, rng: np.random.Generator) -> LabelledAudio:
    first, end = donor.speech(rate)
    length = min(end - first, round(rng.uniform(*_PIECE_SECONDS) * rate))
    start = int(rng.integers(first, end - length + 1))
    piece = donor.part(start, start + length, rate)
    return piece._replace(samples=piece.samples * np.float32(level / speech_level(donor.samples, rate)))


def splice(
    host: LabelledAudio, draw: Callable[[bool], LabelledAudio], rate: int, rng: np.random.Generator
) -> LabelledAudio:
    """Put pieces of other utterances into the host's speech, at its level. `draw` gives an utterance of a class.

    The pieces are of either class, whatever the host is, so that neither a join nor another voice tells the class.
    """
    is_bonafide = bool(rng.integers(2))
    level = speech_level(host.samples, rate)
    cuts = np.sort(rng.integers(*host.speech(rate), size=rng.integers(1, _MOST_PIECES + 1))).tolist()
    parts = [host.part(0, cuts[0], rate)]
    for first, end in zip(cuts, [*cuts[1:], len(host.samples)], strict=True):
        parts += [_piece_of(draw(is_bonafide), level, rate, rng), host.part(first, end, rate)]

    stretches = []
    offset = 0.0
    for part in parts:
        stretches += [Stretch(offset + start, offset + end, kind) for start, end, kind in part.stretches]
        offset += len(part.samples) / rate
    return LabelledAudio(np.concatenate([_faded(part.samples, rate) for part in parts]), stretches)
