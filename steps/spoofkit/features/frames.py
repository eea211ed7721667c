"""Framing, windows, power spectra and the DCT: the pieces that the short-time front ends share."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spoofkit.base.errors import SpoofkitError

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings

EPSILON = float(np.finfo(np.float64).eps)


@lru_cache
def window(kind: str, length: int) -> np.ndarray:
    if kind == "povey":
        return np.hanning(length) ** 0.85
    return np.ones(length) if kind == "rectangular" else getattr(np, kind)(length)


@lru_cache
def dct_matrix(length: int, count: int) -> np.ndarray:
    """The first `count` basis vectors of the orthonormal DCT-II, as columns."""
    basis = np.sqrt(2 / length) * np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(count)))
    basis[:, 0] /= np.sqrt(2)
    return basis


def cut_frames(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """A view of all whole frames; audio shorter than a window still gives one."""
    if len(samples) < settings.window_samples:
        samples = np.pad(samples, (0, settings.window_samples - len(samples)))
    return sliding_window_view(samples, settings.window_samples)[:: settings.hop_samples]


def frame_power_spectra(frames: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    # Padded here, because NumPy transforms several rows at once only when it need not pad them itself.
    padded = np.zeros((len(frames), settings.transform_size), frames.dtype)
    weights = window(settings.window_type, settings.window_samples).astype(frames.dtype)
    np.multiply(frames, weights, out=padded[:, : len(weights)])
    spectrum = np.fft.rfft(padded)
    return np.square(spectrum.real) + np.square(spectrum.imag)


def power_spectrum(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Frames × bins, framed as the ASVspoof baselines do, in the precision of the samples."""
    samples = preemphasise(samples, settings.preemphasis_coefficient)
    if settings.pad_last_frame:
        samples = np.pad(samples, (0, (settings.window_samples - len(samples)) % settings.hop_samples))
    return frame_power_spectra(cut_frames(samples, settings), settings)


def bin_frequencies(settings: FeatureSettings) -> np.ndarray:
    return np.arange(settings.transform_size // 2 + 1) * settings.sample_frequency / settings.transform_size


def band(settings: FeatureSettings, with_top: bool = True) -> slice:
    """The bins between --low-freq and --high-freq."""
    frequencies = bin_frequencies(settings)
    first = int(np.searchsorted(frequencies, settings.low_freq))
    end = int(np.searchsorted(frequencies, settings.high_freq_hz, side="right" if with_top else "left"))
    if end - first < 2:
        raise SpoofkitError("the band holds fewer than two bins. Widen --low-freq to --high-freq.")
    return slice(first, end)


def triangles(edges: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Positions × filters: triangles of height 1 over each three neighbouring edges."""
    if (np.diff(edges) <= 0).any():
        raise SpoofkitError("the filters are narrower than a bin. Lower --num-filters, or raise --fft-size.")
    rising = (positions[:, None] - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - positions[:, None]) / (edges[2:] - edges[1:-1])
    return np.maximum(0, np.minimum(rising, falling))


def log_power(power: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """The natural logarithm, in place. With --dynamic-range it shows neither the level nor digital silence."""
    if settings.dynamic_range:
        power /= power.mean() + EPSILON
        power += 10 ** (-settings.dynamic_range / 10)
    else:
        power += EPSILON
    return np.log(power, out=power)


def log_spectrum(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Return the natural logarithm of the power in the band, (frames, bins)."""
    power = power_spectrum(samples.astype(np.float32, copy=False), settings)
    return log_power(power[:, band(settings, with_top=False)], settings)


def waveform(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Return the samples as features, (samples, 1)."""
    return preemphasise(samples, settings.preemphasis_coefficient)[:, None]


def preemphasise(samples: np.ndarray, coefficient: float) -> np.ndarray:
    return np.concatenate([samples[:1], samples[1:] - coefficient * samples[:-1]]) if coefficient else samples
