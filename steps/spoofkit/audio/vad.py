"""Where the speech of a recording is, by Silero's voice activity detector.

At its authors' threshold it misses replays through a small loudspeaker, and at ours it takes some music for speech.
So what it finds must pass two more tests, in `_voiced_runs` and `_is_speech`.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spoofkit.audio.spans import Span, join_spans
from spoofkit.audio.vad_network import FRAME, VadNetwork, magnitude_spectra
from spoofkit.base.streams import rechunk

VAD_RATE = 16000
_FRAME_SECONDS = FRAME / VAD_RATE
_LEVELLED_FRAMES = 256
# Silero misses faint speech.
_PEAK = 0.9
_FAINTEST_PEAK = 1e-3
# Probabilities.
_ONSET = 0.15
_OFFSET = 0.1
_SURE = 0.9
_SHORTEST_RUN_FRAMES = 4
_FEWEST_SURE_FRAMES = 8
_STEADY = 0.98  # the median cosine between the spectra of neighbouring frames
# Speech that Silero is unsure of must hold this share of the energy, and rise by so much above the quiet frames.
_LEAST_ENERGY_SHARE = 0.8
_LEAST_RANGE_DB = 20.0


def find_speech(blocks: Iterable[np.ndarray]) -> tuple[Span, ...]:
    """Return the stretches of speech, in seconds. The blocks are at `VAD_RATE`."""
    network = VadNetwork()
    speech = []
    first_frame = 0
    for block in rechunk(blocks, _LEVELLED_FRAMES * FRAME):
        block = block[: len(block) // FRAME * FRAME] - block.mean()
        block = (block * (_PEAK / np.abs(block).max(initial=_FAINTEST_PEAK))).astype(np.float32)
        probabilities = network.speech_probabilities(block)
        is_voiced = _voiced_runs(probabilities, block)
        if _is_speech(is_voiced, probabilities, block):
            speech += ((first_frame + runs_of(is_voiced)) * _FRAME_SECONDS).tolist()
        first_frame += len(probabilities)
    return join_spans(speech)


def runs_of(is_set: np.ndarray) -> np.ndarray:
    """Return the first index of each run of true values, and the one after its last: (runs, 2)."""
    return np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)


def _voiced_runs(probabilities: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Mark the frames that may be speech. The spectrum of a note stands still, and that of a voice never quite does."""
    is_voiced = np.zeros(len(probabilities), bool)
    steadiness = _steadiness(samples)
    for first, end in runs_of(probabilities > _OFFSET):
        onsets = first + np.flatnonzero(probabilities[first:end] > _ONSET)
        if len(onsets) and end - onsets[0] >= _SHORTEST_RUN_FRAMES:
            run = slice(onsets[0], end)
            is_voiced[run] = np.median(steadiness[run]) < _STEADY
    return is_voiced


def _is_speech(is_voiced: np.ndarray, probabilities: np.ndarray, samples: np.ndarray) -> bool:
    """Tell speech from music. Silero is seldom sure of music, and music plays on where it hears no voice."""
    if not is_voiced.any():
        return False
    if (probabilities[is_voiced] > _SURE).sum() >= _FEWEST_SURE_FRAMES:
        return True
    powers = np.square(samples).reshape(-1, FRAME).mean(axis=1)
    reach = _SHORTEST_RUN_FRAMES
    is_near = sliding_window_view(np.pad(is_voiced, reach), 2 * reach + 1).any(axis=1)
    quiet, loud = np.quantile(powers, [0.1, 0.9])
    holds_the_energy = powers[is_near].sum() >= _LEAST_ENERGY_SHARE * powers.sum()
    return bool(holds_the_energy and loud >= quiet * 10 ** (_LEAST_RANGE_DB / 10))


def _steadiness(samples: np.ndarray) -> np.ndarray:
    """Return the cosine between neighbouring spectra. Pre-emphasis keeps the lowest harmonics from dominating."""
    padded = np.pad(np.diff(samples, prepend=samples[:1]), (FRAME // 2, 3 * FRAME // 2))
    windows = sliding_window_view(padded, 2 * FRAME)[::FRAME] * np.hanning(2 * FRAME).astype(np.float32)
    spectra = magnitude_spectra(windows)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-20
    return (spectra[1:] * spectra[:-1]).sum(axis=1)
