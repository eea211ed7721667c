"""Where the silence of a recording is: at its ends, and in its pauses."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from spoofkit.audio.pipes import TemporaryStore
from spoofkit.base.streams import rechunk

SILENCE_DB = 30.0
FRAMES_PER_SECOND = 100
_SPEECH_DB = 25.0
_SPEECH_LEVEL = 0.05
_SHORTEST_TRIMMED_SECONDS = 0.3
_PAUSE_FRAMES = 30
_SHORTEST_PHRASE_FRAMES = 100


def frame_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return the mean square of each whole frame of 10 ms, (frames,)."""
    size = rate // FRAMES_PER_SECOND
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    return np.square(frames, dtype=np.float64).mean(axis=1)


def loud_frames(powers: np.ndarray, below_db: float) -> tuple[int, int]:
    """Return the first frame within `below_db` of the loudest, and the one after the last."""
    loud = np.flatnonzero(powers >= powers.max() * 10 ** (-below_db / 10))
    return int(loud[0]), int(loud[-1]) + 1


def is_worth_trimming(frames: int) -> bool:
    """Audio that would be left too short to analyse is kept whole."""
    return frames >= round(_SHORTEST_TRIMMED_SECONDS * FRAMES_PER_SECOND)


def trim_silence(samples: np.ndarray, rate: int, below_db: float = SILENCE_DB) -> np.ndarray:
    """Keep the samples from the first to the last 10 ms frame within `below_db` of the loudest."""
    first, end = loud_frames(frame_powers(samples, rate), below_db)
    size = rate // FRAMES_PER_SECOND
    return samples[first * size : end * size] if is_worth_trimming(end - first) else samples


def trim_and_normalise(samples: np.ndarray, rate: int) -> np.ndarray:
    """Keep the first to the last moment of speech, at a fixed level. Padding, trimming and gain do not change it.

    The ends are found to the sample, since a grid of frames would move with the padding, and they lie well inside
    what `trim_silence` keeps.
    """
    size = rate // FRAMES_PER_SECOND
    energy = np.cumsum(np.square(np.pad(samples, size), dtype=np.float64))
    powers = energy[size:] - energy[:-size]  # of the 10 ms that end at each sample
    first, end = loud_frames(powers, _SPEECH_DB)
    start = first
    end = min(end - size + 1, len(samples))
    if end - start < _SHORTEST_TRIMMED_SECONDS * rate:
        start = max(0, first - size)
        end = max(end + size, first + round(_SHORTEST_TRIMMED_SECONDS * rate))
    speech = samples[start:end]
    return speech * np.float32(_SPEECH_LEVEL / (np.sqrt(np.square(speech, dtype=np.float64).mean()) + 1e-30))


def speech_level(samples: np.ndarray, rate: int) -> float:
    """Return the root mean square of the frames that are loud enough for speech, so that pauses do not count."""
    powers = frame_powers(np.pad(samples, (0, -len(samples) % (rate // FRAMES_PER_SECOND))), rate)
    return float(np.sqrt(powers[powers >= powers.max() * 10 ** (-_SPEECH_DB / 10)].mean())) + 1e-30


def normalise_level(samples: np.ndarray, rate: int) -> np.ndarray:
    return (samples * (_SPEECH_LEVEL / speech_level(samples, rate))).astype(np.float32)


def split_into_phrases(blocks: Iterable[np.ndarray], rate: int, longest_seconds: float) -> Iterator[np.ndarray]:
    """Apply `trim_and_normalise` to a recording of any length. Long speech comes phrase by phrase.

    A model has learned from single utterances, so the pauses of a longer recording would count against it. Only the
    whole recording shows what is a pause, so the samples wait in a temporary file.
    """
    size = rate // FRAMES_PER_SECOND
    longest = round(longest_seconds * rate)
    store = TemporaryStore()

    def stored(frames: range) -> Iterator[np.ndarray]:
        for first in range(frames.start * size, frames.stop * size, longest):
            count = min(longest, frames.stop * size - first)
            yield np.frombuffer(store.read(4 * first, 4 * count), np.float32)

    powers = [np.zeros(1)]
    for block in rechunk(_from_first_sound(blocks), 1000 * size):
        store.append(block.astype(np.float32, copy=False).tobytes())
        powers.insert(-1, frame_powers(np.pad(block, (0, -len(block) % size)), rate))
    for phrase in _phrases(np.concatenate(powers), longest // size):
        for segment in rechunk(chain.from_iterable(map(stored, phrase)), longest):
            yield trim_and_normalise(segment, rate)


def _phrases(powers: np.ndarray, longest: int) -> list[list[range]]:
    """Return each phrase's ranges of frames between pauses. Ranges too short to be scored alone go together."""
    loud = np.flatnonzero(powers >= powers.max() * 10 ** (-SILENCE_DB / 10))
    if loud[-1] - loud[0] <= longest:
        return [[range(max(0, loud[0] - 2), loud[-1] + 2 + _PAUSE_FRAMES)]]
    phrases: list[list[range]] = [[]]
    for run in np.split(loud, np.flatnonzero(np.diff(loud) > _PAUSE_FRAMES) + 1):
        if sum(map(len, phrases[-1])) >= _SHORTEST_PHRASE_FRAMES:
            phrases.append([])
        phrases[-1].append(range(max(0, run[0] - 1), run[-1] + 2))
    if len(phrases) > 1 and sum(map(len, phrases[-1])) < _SHORTEST_PHRASE_FRAMES:
        phrases[-2:] = [phrases[-2] + phrases[-1]]
    return phrases


def _from_first_sound(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    blocks = iter(blocks)
    for block in blocks:
        if block.any():
            yield block[np.argmax(block != 0) :]
            yield from blocks
