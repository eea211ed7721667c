"""Kaldi's spectrogram and MFCC, without dither."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.features.frames import band, bin_frequencies, cut_frames, dct_matrix, frame_power_spectra, triangles

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings

_FLOOR = np.finfo(np.float32).eps
_LIFTER = 22


def _power_and_log_energy(samples: np.ndarray, settings: FeatureSettings) -> tuple[np.ndarray, np.ndarray]:
    scaled = samples.astype(np.float32) * 32768  # Kaldi works on the 16-bit scale
    length = settings.window_samples
    hop = settings.hop_samples
    if settings.snip_edges:
        frames = cut_frames(scaled, settings)
    else:
        count = max(1, (len(scaled) + hop // 2) // hop)
        first = length + hop // 2 - length // 2
        frames = cut_frames(np.pad(scaled, length, mode="symmetric")[first:], settings)[:count]
    frames = frames - frames.mean(axis=1, keepdims=True)
    log_energy = np.log(np.maximum(np.einsum("ij,ij->i", frames, frames), _FLOOR))
    frames[:, 1:] -= settings.preemphasis_coefficient * frames[:, :-1]
    frames[:, 0] *= 1 - settings.preemphasis_coefficient
    return frame_power_spectra(frames, settings), log_energy


def spectrogram(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    power, log_energy = _power_and_log_energy(samples, settings)
    spectrum = np.log(np.maximum(power, _FLOOR))
    spectrum[:, 0] = log_energy  # as compute-spectrogram-feats does
    return spectrum[:, band(settings)]


def _mel(frequency: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(frequency / 700)


@lru_cache
def _mel_matrices(settings: FeatureSettings) -> tuple[np.ndarray, np.ndarray]:
    edges = np.linspace(_mel(settings.low_freq), _mel(settings.high_freq_hz), settings.num_filters + 2)
    lifter = 1 + _LIFTER / 2 * np.sin(np.pi * np.arange(settings.num_ceps) / _LIFTER)
    to_cepstra = dct_matrix(settings.num_filters, settings.num_ceps) * lifter
    return triangles(edges, _mel(bin_frequencies(settings))).astype(np.float32), to_cepstra.astype(np.float32)


def mfcc(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    power, log_energy = _power_and_log_energy(samples, settings)
    filters, to_cepstra = _mel_matrices(settings)
    cepstra = np.log(np.maximum(power @ filters, _FLOOR)) @ to_cepstra
    if settings.use_energy:
        cepstra[:, 0] = log_energy
    return cepstra
