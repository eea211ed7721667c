"""How much speech a recording holds, by Silero's voice activity detector.

At its authors' threshold it misses replays through a small loudspeaker. At ours it takes many melodies for speech, so
a run whose spectrum stands still, as a note's does and a voice's never quite, does not count.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spoofkit.audio.vad_network import FRAME, VadNetwork
from spoofkit.base.streams import rechunk

VAD_RATE = 16000
_LEVELLED_FRAMES = 256
# Silero misses faint speech.
_PEAK = 0.9
_FAINTEST_PEAK = 1e-3
# Probabilities.
_ONSET = 0.15
_OFFSET = 0.1
_SHORTEST_RUN_FRAMES = 4
_STEADY = 0.98  # the median cosine between the spectra of neighbouring frames


def measure_speech(blocks: Iterable[np.ndarray]) -> tuple[float, float]:
    """Return the seconds of speech, and of the whole recording. The blocks are at `VAD_RATE`."""
    probabilities, steadiness = np.concatenate(list(_measured_frames(blocks)), axis=1)
    is_voice = [False]
    for probability in probabilities:
        threshold = _OFFSET if is_voice[-1] else _ONSET
        is_voice.append(probability > threshold)
    runs = np.flatnonzero(np.diff([*is_voice, False])).reshape(-1, 2).tolist()
    speech = sum(
        end - start
        for start, end in runs
        if end - start >= _SHORTEST_RUN_FRAMES and np.median(steadiness[start:end]) < _STEADY
    )
    return speech * FRAME / VAD_RATE, len(probabilities) * FRAME / VAD_RATE


def _measured_frames(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield (2, frames): each frame's probability of speech, and its steadiness."""
    network = VadNetwork()
    for block in rechunk(blocks, _LEVELLED_FRAMES * FRAME):
        block = block[: len(block) // FRAME * FRAME] - block.mean()
        block = (block * (_PEAK / np.abs(block).max(initial=_FAINTEST_PEAK))).astype(np.float32)
        yield np.array([network.speech_probabilities(block), _steadiness(block)])


def _steadiness(samples: np.ndarray) -> np.ndarray:
    """Return the cosine between neighbouring spectra. Pre-emphasis keeps the lowest harmonics from dominating."""
    padded = np.pad(np.diff(samples, prepend=samples[:1]), (FRAME // 2, 3 * FRAME // 2))
    windows = sliding_window_view(padded, 2 * FRAME)[::FRAME] * np.hanning(2 * FRAME).astype(np.float32)
    spectra = np.abs(np.fft.rfft(windows))
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-20
    return (spectra[1:] * spectra[:-1]).sum(axis=1)
