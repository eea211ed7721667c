"""Linear-frequency cepstral coefficients, as in the ASVspoof baselines."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.features.frames import EPSILON, bin_frequencies, dct_matrix, power_spectrum, triangles

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings


@lru_cache
def _linear_filters(settings: FeatureSettings) -> np.ndarray:
    edges = np.linspace(settings.low_freq, settings.high_freq_hz, settings.num_filters + 2)
    positions = bin_frequencies(settings)
    if settings.snap_filters:
        edges = np.floor((settings.transform_size + 1) * edges / settings.sample_frequency)
        positions = np.arange(len(positions))
    return triangles(edges, positions)


def lfcc(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Return the static cepstra, (frames, num_ceps)."""
    energies = power_spectrum(samples.astype(np.float64), settings) @ _linear_filters(settings)
    return np.log10(energies + EPSILON) @ dct_matrix(settings.num_filters, settings.num_ceps)
