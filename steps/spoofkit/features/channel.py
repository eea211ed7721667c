"""Ours: one vector that describes the channel through which an utterance has come.

A room leaves a fine ripple on the log spectrum, the same in every frame, while that of speech changes from frame to
frame. A replay has been through two rooms, and their ripples add, however good the loudspeaker. The vector holds the
ripple's strength by band and by delay, the strongest echoes, the depth of the notches, and the long-term spectrum,
which shows the loudspeaker. The level is normalised first, so it cannot be learned.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.features.frames import band, cut_frames, frame_power_spectra

if TYPE_CHECKING:
    from spoofkit.features.feature_settings import FeatureSettings

_BANDS = 4
_DELAY_EDGES = 10
_SPECTRUM_EDGES = 24
_ECHO_RANGES = (1 / 256, 1 / 64, 3 / 64, 1 / 8, 5 / 16)  # as shares of the window: 0.5, 2, 6, 16 and 40 ms of 128
_ECHO_RANKS = (0, 1, 3, 7, 15)
_OVERLAPPING_FRAMES = 2
_FEWEST_BINS = 512
_BELOW_CODECS_EDGE = 15 / 16  # codecs and resamplers cut off the top of the band


def channel(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    speech = (samples / (samples.std() + 1e-9)).astype(np.float32)
    spectra = np.log(_power(speech, settings)[:, 1:])
    if spectra.shape[1] < _FEWEST_BINS:
        raise SpoofkitError(
            f"the channel front end needs {_FEWEST_BINS} bins. Widen the band, or raise --frame-length."
        )
    longer = replace(settings, frame_length=2 * settings.frame_length, frame_shift=2 * settings.frame_shift, fft_size=0)
    parts = [_room(spectra), _long_term_spectrum(_power(speech, longer))]
    if settings.fine_ripple:
        fine = np.log(_power(speech, replace(longer, window_type="hanning"))[:, 1:])
        parts.append(_room(fine[:, : round(_BELOW_CODECS_EDGE * fine.shape[1])]))
    return np.concatenate(parts)[None]


def _room(spectra: np.ndarray) -> np.ndarray:
    ripples = [_ripple(part) for part in np.array_split(spectra, _BANDS, axis=1)]
    return np.concatenate([*ripples, _echoes(spectra), _depths(spectra)])


def _power(speech: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    return (
        frame_power_spectra(cut_frames(speech, settings), settings)[:, band(settings)] / settings.window_samples + 1e-10
    )


def _loudness_weights(spectra: np.ndarray) -> np.ndarray:
    """They sum to 1, and fade out frames that are more than 13 dB below the loud ones."""
    levels = spectra.mean(axis=1, dtype=np.float64)
    weights = 1 + np.tanh((levels - np.quantile(levels, 0.9) + 3) / 1.4)
    return weights / weights.sum()


def _ripple(spectra: np.ndarray) -> np.ndarray:
    weights = _loudness_weights(spectra)
    bins = spectra.shape[1]
    tapered = (spectra - spectra.mean(axis=1, keepdims=True)) * np.sqrt(np.hanning(bins))
    cepstra = np.fft.rfft(tapered) * (weights[:, None] / bins)
    # Products of frames that share no samples: speech averages out of them, and the channel stays.
    energy = np.abs(cepstra.sum(axis=0)) ** 2
    pairs = 1.0
    for lag in range(min(_OVERLAPPING_FRAMES + 1, len(cepstra))):
        times = 2 if lag else 1
        count = len(cepstra) - lag
        if (dropped := times * weights[lag:] @ weights[:count]) < 0.8 * pairs:  # very short speech has too few pairs
            energy -= times * (cepstra[lag:] * cepstra[:count].conj()).real.sum(axis=0)
            pairs -= dropped
    edges = np.unique(np.geomspace(2, cepstra.shape[1], _DELAY_EDGES).astype(int))
    by_delay = np.sqrt(np.maximum(np.add.reduceat(energy / pairs, edges[:-1]), 0))

    mean = weights @ spectra
    half = bins // 8
    fine = mean - np.convolve(np.pad(mean, half, mode="reflect"), np.hanning(2 * half + 1) / half, "valid")
    return np.array([*by_delay, fine.std(), np.mean(fine**3) / (fine.std() ** 3 + 1e-9)])


def _echoes(spectra: np.ndarray) -> np.ndarray:
    """The highest peaks and the median of the mean cepstrum, in each range of delays."""
    cepstrum = np.abs(np.fft.irfft(_loudness_weights(spectra) @ spectra, 2 * spectra.shape[1]))
    ranges = np.split(cepstrum, [round(share * len(cepstrum)) for share in _ECHO_RANGES])[1:-1]
    peaks = [[*np.sort(part)[::-1].take(_ECHO_RANKS, mode="clip"), np.median(part)] for part in ranges]
    return np.log(np.ravel(peaks) + 1e-5)


def _depths(spectra: np.ndarray) -> np.ndarray:
    """How far peaks and notches reach once each frame's envelope is gone, in the mean power and in the mean log."""
    cepstra = np.fft.irfft(spectra)
    kept = cepstra.shape[1] // 100
    cepstra[:, kept:-kept] = 0
    weights = _loudness_weights(spectra)
    values = []
    for fine in np.array_split(spectra - np.fft.rfft(cepstra).real, _BANDS, axis=1):
        of_power = np.log(weights @ np.exp(fine))
        of_log = weights @ fine
        values.append((of_power - of_log).mean())
        curves = [curve - curve.mean() for curve in (of_log, of_power, of_power - of_log)]
        values += [curve.std() for curve in curves]
        values += [np.mean(curve * curves[0]) / (curve.std() * curves[0].std() + 1e-9) for curve in curves[1:]]
        values += list(np.quantile(curves[:2], (0.01, 0.1, 0.9, 0.99), axis=1).ravel())
    return np.array(values)


def _long_term_spectrum(power: np.ndarray) -> np.ndarray:
    """Bin by bin at the bottom, where a loudspeaker's distortion lands, and in ever wider bands above."""
    bins = power.shape[1]
    edges = np.unique(
        [*range(_SPECTRUM_EDGES), *np.geomspace(_SPECTRUM_EDGES, 0.98 * bins, _SPECTRUM_EDGES).astype(int), bins - 5]
    )
    return np.log(np.add.reduceat(power, edges, axis=1)).mean(axis=0)
