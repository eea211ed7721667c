"""Plain properties of a recording: its silence, level and bandwidth."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spoofkit.base._streams import join, rechunk

SILENCE_DB = 30.0
_SPEECH_DB, _SPEECH_LEVEL = 25.0, 0.05
_FRAMES_PER_SECOND = 100
_SHORTEST_TRIMMED_SECONDS = 0.3
_PAUSE_FRAMES, _SHORTEST_PHRASE_FRAMES = 30, 100
LONGEST_UTTERANCE_SECONDS = 10.0  # of ASVspoof 2019
_BYTES_IN_MEMORY = 8 << 20
_BANDWIDTH_DB = 60.0
_SPECTRUM_SIZE = 512
_LONG_TERM_SECONDS, _SPECTRA_A_SECOND, _ROUGHNESS_BANDS = 0.064, 31, 7
# In bins of 15.6 Hz. They are narrow at both ends, where microphones and codecs differ and voices do not.
_BAND_EDGES = (0, 2, 3, 4, 6, 10, 16, 24, 32, 48, 64, 96, *range(128, 448, 32), 448, 464, 480, 488, 496, 504, 512)


class Cues(NamedTuple):
    """What may give a class away without saying anything about spoofing."""

    duration: float
    leading_silence: float
    trailing_silence: float
    level: float
    zero_samples: float


def _frame_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    size = rate // _FRAMES_PER_SECOND
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    return np.square(frames, dtype=np.float64).mean(axis=1)


def _loud_frames(powers: np.ndarray, below_db: float) -> tuple[int, int]:
    loud = np.flatnonzero(powers >= powers.max() * 10 ** (-below_db / 10))
    return int(loud[0]), int(loud[-1]) + 1


def speech_span(samples: np.ndarray, rate: int, below_db: float = SILENCE_DB) -> tuple[int, int]:
    """From the first to the last 10 ms frame within `below_db` of the loudest, in samples."""
    first, end = _loud_frames(_frame_powers(samples, rate), below_db)
    size = rate // _FRAMES_PER_SECOND
    return first * size, end * size


def without_silence(samples: np.ndarray, rate: int, below_db: float = SILENCE_DB) -> np.ndarray:
    """Audio that would be left too short to analyse is kept whole."""
    start, end = speech_span(samples, rate, below_db)
    return samples[start:end] if end - start >= _SHORTEST_TRIMMED_SECONDS * rate else samples


def speech_alone(samples: np.ndarray, rate: int) -> np.ndarray:
    """From the first to the last moment of speech, at a fixed level. Padding, trimming and gain do not change it.

    The ends are found to the sample, since a grid of frames would move with the padding, and they lie well inside
    what `without_silence` keeps.
    """
    size = rate // _FRAMES_PER_SECOND
    energy = np.cumsum(np.square(np.pad(samples, size), dtype=np.float64))
    powers = energy[size:] - energy[:-size]  # of the 10 ms that end at each sample
    first, end = _loud_frames(powers, _SPEECH_DB)
    start, end = first, min(end - size + 1, len(samples))
    if end - start < _SHORTEST_TRIMMED_SECONDS * rate:
        start, end = max(0, first - size), max(end + size, first + round(_SHORTEST_TRIMMED_SECONDS * rate))
    speech = samples[start:end]
    return speech * np.float32(_SPEECH_LEVEL / (np.sqrt(np.square(speech, dtype=np.float64).mean()) + 1e-30))


def speech_pieces(blocks: Iterable[np.ndarray], rate: int, longest_seconds: float) -> Iterator[np.ndarray]:
    """`speech_alone` of a recording of any length. Speech that lasts longer than an utterance comes phrase by phrase.

    A model has learned from single utterances, so the pauses of a longer recording would count against it. Only the
    whole recording shows what is a pause, so the samples wait in a temporary file.
    """
    size, longest = rate // _FRAMES_PER_SECOND, round(longest_seconds * rate)
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as store:

        def stored(frames: range) -> Iterator[np.ndarray]:
            for first in range(frames.start * size, frames.stop * size, longest):
                store.seek(4 * first)
                yield np.frombuffer(store.read(4 * min(longest, frames.stop * size - first)), np.float32)

        powers = [np.zeros(1)]
        for block in rechunk(_from_first_sound(blocks), 1000 * size):
            store.write(block.astype(np.float32, copy=False).tobytes())
            powers.insert(-1, _frame_powers(np.pad(block, (0, -len(block) % size)), rate))
        for phrase in _phrases(np.concatenate(powers), longest // size):
            for piece in rechunk(chain.from_iterable(map(stored, phrase)), longest):
                yield speech_alone(piece, rate)


def _phrases(powers: np.ndarray, longest: int) -> list[list[range]]:
    """The runs of frames between pauses. Runs that are too short to be judged alone go together."""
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


def measure_cues(blocks: Iterable[np.ndarray], rate: int) -> Cues:
    count, zeros, block_powers = 0, 0, []
    for block in rechunk(blocks, 10 * rate):
        count += len(block)
        zeros += len(block) - int(np.count_nonzero(block))
        block_powers.append(_frame_powers(block, rate))
    powers = np.concatenate(block_powers)
    first, end = _loud_frames(powers, SILENCE_DB)
    level = float(10 * np.log10(powers.mean() + 1e-20))
    return Cues(count / rate, first / _FRAMES_PER_SECOND, (len(powers) - end) / _FRAMES_PER_SECOND, level, zeros)


def bandwidth(samples: np.ndarray, rate: int) -> float:
    """The highest frequency, in Hz, at which the long-term spectrum is within 60 dB of its peak."""
    frames = samples[: len(samples) // _SPECTRUM_SIZE * _SPECTRUM_SIZE].reshape(-1, _SPECTRUM_SIZE)
    if not len(frames):
        return 0.0
    power = np.square(np.abs(np.fft.rfft(frames * np.blackman(_SPECTRUM_SIZE)))).mean(axis=0)
    if not power[3:].any():
        return 0.0
    present = np.flatnonzero(power >= power[3:].max() * 10 ** (-_BANDWIDTH_DB / 10))  # the first bins hold any offset
    return float(present[-1] * rate / _SPECTRUM_SIZE)


def long_term_spectrum(samples: np.ndarray, rate: int) -> np.ndarray:
    """Of the speech alone, at a fixed level: its mean in dB in a few dozen bands up to 8 kHz, then how rough it is.

    Rooms make it rough. So does speech that is too short to average out, so that is measured a second at a time.
    """
    size = round(rate * _LONG_TERM_SECONDS)
    speech = join(speech_pieces([samples], rate, LONGEST_UTTERANCE_SECONDS))
    frames = sliding_window_view(np.pad(speech, (0, max(0, size - len(speech)))), size)[:: size // 2]
    spectra = np.fft.rfft(frames * (np.blackman(size) / size).astype(np.float32))[:, : _BAND_EDGES[-1]]
    levels = 10 * np.log10(np.square(spectra.real) + np.square(spectra.imag) + 1e-16)
    seconds = sliding_window_view(levels, min(len(levels), _SPECTRA_A_SECOND), axis=0)[:: _SPECTRA_A_SECOND // 4]
    steps = np.abs(np.diff(seconds.mean(axis=2))).mean(axis=0)
    roughness = 20 * np.log10(steps.reshape(_ROUGHNESS_BANDS, -1).mean(axis=1) + 1e-3)
    return np.concatenate([np.add.reduceat(levels.mean(axis=0), _BAND_EDGES[:-1]) / np.diff(_BAND_EDGES), roughness])
