"""The front ends of two pretrained models, with the habits of their programs that the weights depend on."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.features.frames import band, cut_frames, dct_matrix, preemphasise, triangles
from spoofkit.features.kaldi import spectrogram

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings

_FLOOR = float(np.finfo(np.float32).eps)
_SHORTEST_MEAN_FRAMES = 100


def scaled_spectrogram(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Yang et al.'s: Kaldi's on samples in [-1, 1), less the mean of the frames so far, and scaled to [0, 1]."""
    spectrum = spectrogram(samples / 32768, replace(settings, snip_edges=False)).astype(np.float64)
    counts = np.minimum(len(spectrum), np.maximum(np.arange(len(spectrum)) + 1, _SHORTEST_MEAN_FRAMES))
    spectrum -= spectrum.cumsum(axis=0)[counts - 1] / counts[:, None]
    return (spectrum - spectrum.min()) / max(np.ptp(spectrum), _FLOOR)


def centred_lfcc(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """That of the 2021 LCNN baseline: centred frames, a periodic window, and the log energy in the place of c0."""
    length = settings.window_samples
    size = settings.transform_size
    padded = np.pad(preemphasise(samples.astype(np.float64), settings.preemphasis_coefficient), length // 2)
    spectrum = np.fft.rfft(cut_frames(padded, settings) * np.hamming(length + 1)[:-1], size)
    power = np.square(np.abs(spectrum[:, band(settings, with_top=False)]))
    filters = triangles(np.linspace(0, power.shape[1] - 1, settings.num_filters + 2), np.arange(power.shape[1]))
    cepstra = np.log10(power @ filters + _FLOOR) @ dct_matrix(settings.num_filters, settings.num_ceps)
    cepstra[:, 0] = np.log10(power.sum(axis=1) / size + _FLOOR)
    return cepstra
