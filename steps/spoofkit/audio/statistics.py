"""Plain properties of a recording: its cues, its bandwidth and its long-term spectrum."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spoofkit.audio.silence import FRAMES_PER_SECOND, SILENCE_DB, frame_powers, loud_frames, split_into_phrases
from spoofkit.base.streams import concatenate_blocks, rechunk

_LONGEST_UTTERANCE_SECONDS = 10.0
_CUE_BLOCK_SECONDS = 10
_BANDWIDTH_DB = 60.0
_SPECTRUM_SIZE = 512
_LONG_TERM_SECONDS = 0.064
_SPECTRA_A_SECOND = 31
_ROUGHNESS_BANDS = 7
# In bins of 15.6 Hz. They are narrow at both ends, where microphones and codecs differ and voices do not.
_BAND_EDGES = (0, 2, 3, 4, 6, 10, 16, 24, 32, 48, 64, 96, *range(128, 448, 32), 448, 464, 480, 488, 496, 504, 512)


class Cues(NamedTuple):
    """What may give a class away without saying anything about spoofing. A table may lack the last two."""

    duration: float  # seconds
    leading_silence: float  # seconds
    trailing_silence: float  # seconds
    level: float  # dB below full scale
    zero_samples: float
    bandwidth: float | None = None  # Hz
    file_format: str | None = None


def measure_cues(blocks: Iterable[np.ndarray], rate: int) -> Cues:
    """Measure all that the samples show, which is every cue but the file format."""
    sample_count = 0
    zero_count = 0
    block_powers = []
    loudest_block = np.zeros(1, np.float32)
    for block in rechunk(blocks, _CUE_BLOCK_SECONDS * rate):
        sample_count += len(block)
        zero_count += len(block) - int(np.count_nonzero(block))
        block_powers.append(frame_powers(block, rate))
        loudest_block = max(loudest_block, block, key=np.std)
    powers = np.concatenate(block_powers)
    first, end = loud_frames(powers, SILENCE_DB)
    return Cues(
        duration=sample_count / rate,
        leading_silence=first / FRAMES_PER_SECOND,
        trailing_silence=(len(powers) - end) / FRAMES_PER_SECOND,
        level=float(10 * np.log10(powers.mean() + 1e-20)),
        zero_samples=zero_count,
        bandwidth=bandwidth(loudest_block, rate),
    )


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
    """Return the speech's mean level in 28 bands up to 8 kHz and its roughness in 7, in dB, at a fixed level: (35,).

    Rooms make it rough. So does speech that is too short to average out, so that is measured a second at a time.
    """
    size = round(rate * _LONG_TERM_SECONDS)
    speech = concatenate_blocks(split_into_phrases([samples], rate, _LONGEST_UTTERANCE_SECONDS))
    frames = sliding_window_view(np.pad(speech, (0, max(0, size - len(speech)))), size)[:: size // 2]
    spectra = np.fft.rfft(frames * (np.blackman(size) / size).astype(np.float32))[:, : _BAND_EDGES[-1]]
    levels = 10 * np.log10(np.square(spectra.real) + np.square(spectra.imag) + 1e-16)
    seconds = sliding_window_view(levels, min(len(levels), _SPECTRA_A_SECOND), axis=0)[:: _SPECTRA_A_SECOND // 4]
    steps = np.abs(np.diff(seconds.mean(axis=2))).mean(axis=0)
    roughness = 20 * np.log10(steps.reshape(_ROUGHNESS_BANDS, -1).mean(axis=1) + 1e-3)
    return np.concatenate([np.add.reduceat(levels.mean(axis=0), _BAND_EDGES[:-1]) / np.diff(_BAND_EDGES), roughness])
