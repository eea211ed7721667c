"""Front ends on a linear frequency scale: the log spectrum, LFCC and LPCC."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.features.frames import EPSILON, band, bin_frequencies, dct_matrix, log_power, power_spectrum, triangles

if TYPE_CHECKING:
    from spoofkit.features.feature_settings import FeatureSettings


def log_spectrum(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    power = power_spectrum(samples.astype(np.float32, copy=False), settings)
    return log_power(power[:, band(settings, with_top=False)], settings)


@lru_cache
def _linear_filters(settings: FeatureSettings) -> np.ndarray:
    edges = np.linspace(settings.low_freq, settings.high_freq_hz, settings.num_filters + 2)
    positions = bin_frequencies(settings)
    if settings.snap_filters:
        edges = np.floor((settings.transform_size + 1) * edges / settings.sample_frequency)
        positions = np.arange(len(positions))
    return triangles(edges, positions)


def lfcc(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    energies = power_spectrum(samples.astype(np.float64), settings) @ _linear_filters(settings)
    return np.log10(energies + EPSILON) @ dct_matrix(settings.num_filters, settings.num_ceps)


def lpcc(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """c1..cN of an all-pole model of order N. A narrower band is modelled as if it were the whole spectrum."""
    order = settings.num_ceps
    power = power_spectrum(samples.astype(np.float64), settings)[:, band(settings)]
    if power.shape[1] <= order:
        raise SpoofkitError(f"the band has too few bins for {order} LPCCs. Lower --num-ceps, or widen the band.")
    autocorrelation = np.fft.irfft(power)[:, : order + 1].T.copy()
    autocorrelation[0] = autocorrelation[0] * (1 + 1e-9) + EPSILON  # keeps silence and pure tones solvable
    predictor = _levinson(autocorrelation)
    cepstra = np.zeros_like(predictor)
    for n in range(order):
        weights = np.arange(1, n + 1)[:, None] / (n + 1)
        cepstra[n] = predictor[n] + (weights * cepstra[:n] * predictor[:n][::-1]).sum(axis=0)
    return cepstra.T


def _levinson(autocorrelation: np.ndarray) -> np.ndarray:
    """Lags × frames to the coefficients a of x[t] ≈ Σ a[k] x[t-1-k], for all frames at once."""
    predictor = np.zeros_like(autocorrelation[1:])
    error = autocorrelation[0].copy()
    for n in range(len(predictor)):
        reflection = (autocorrelation[n + 1] - (predictor[:n] * autocorrelation[n:0:-1]).sum(axis=0)) / error
        predictor[:n] -= reflection * predictor[:n][::-1]
        predictor[n] = reflection
        error *= 1 - reflection**2
    return predictor
