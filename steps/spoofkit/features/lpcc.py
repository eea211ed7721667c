"""Linear-prediction cepstral coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.features.frames import EPSILON, band, power_spectrum

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings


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
