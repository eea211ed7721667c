"""Ours: one vector that describes the channel through which an utterance has come.

A room leaves a fine ripple on the log spectrum, the same in every frame, while that of speech changes from frame to
frame. A replay has been through two rooms, and their ripples add, however good the loudspeaker. The vector holds the
ripple's strength by band and by delay, the strongest echoes, the depth of the notches, and the long-term spectrum,
which shows the loudspeaker. The level is normalised first, so it cannot be learned.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.features.frames import band, cut_frames, frame_power_spectra, window

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings

_BANDS = 4
_FEWEST_BINS = 512
_POWER_FLOOR = 1e-10
_BELOW_CODECS_EDGE = 15 / 16  # codecs and resamplers cut off the top of the band

# Frames fade out around 13 dB below the loud ones. The two widths are in natural logarithms of the power.
_LOUD_QUANTILE = 0.9
_FADE_DEPTH = 3.0
_FADE_WIDTH = 1.4

_DELAY_EDGES = 10
_OVERLAPPING_FRAMES = 2
_MOST_DROPPED_PAIRS = 0.8  # of those that are left; very short speech has too few to drop them all
_SMOOTHING_DIVISOR = 8  # the mean spectrum is smoothed over this part of a band, to each side

_ECHO_RANGES = (1 / 256, 1 / 64, 3 / 64, 1 / 8, 5 / 16)  # as shares of the window: 0.5, 2, 6, 16 and 40 ms of 128
_ECHO_RANKS = (0, 1, 3, 7, 15)
_ECHO_FLOOR = 1e-5

_ENVELOPE_DIVISOR = 100  # the envelope is this part of the cepstrum
_SOLE_FRAME_WEIGHT = 0.99
_DEPTH_QUANTILES = (0.01, 0.1, 0.9, 0.99)

_SPECTRUM_EDGES = 24
_TOP_OF_WIDE_BANDS = 0.98  # of the bins
_BINS_IN_LAST_BAND = 5


def channel(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Return the channel vector, (1, feat_dim)."""
    speech = (samples / (samples.std() + 1e-9)).astype(np.float32)
    spectra = np.log(_power(speech, settings)[:, 1:])
    if spectra.shape[1] < _FEWEST_BINS:
        raise SpoofkitError(
            f"the channel front end needs {_FEWEST_BINS} bins. Widen the band, or raise --frame-length."
        )
    longer = replace(settings, frame_length=2 * settings.frame_length, frame_shift=2 * settings.frame_shift, fft_size=0)
    parts = [_room(spectra), _long_term_spectrum(_power(speech, longer))]
    if settings.fine_ripple:
        fine = _power(speech, replace(longer, window_type="hanning"))[:, 1:]
        parts.append(_room(np.log(fine[:, : round(_BELOW_CODECS_EDGE * fine.shape[1])])))
    return np.concatenate(parts)[None]


def _power(speech: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Return the power spectra in the band, (frames, bins)."""
    power = frame_power_spectra(cut_frames(speech, settings), settings)
    power /= settings.window_samples
    power += _POWER_FLOOR
    return power[:, band(settings)]


def _room(spectra: np.ndarray) -> np.ndarray:
    """Describe the room in log spectra, (frames, bins)."""
    weights = _loudness_weights(spectra)
    ripples = [_ripple(part) for part in np.array_split(spectra, _BANDS, axis=1)]
    return np.concatenate([*ripples, _echoes(weights @ spectra), _depths(spectra, weights)])


def _quantiles(values: np.ndarray, shares: float | tuple[float, ...]) -> np.ndarray:
    """As np.quantile of one axis, whose overhead would be ten times the work on so few values."""
    return np.interp(np.multiply(shares, len(values) - 1), np.arange(len(values)), np.sort(values))


def _loudness_weights(spectra: np.ndarray) -> np.ndarray:
    """Return weights, (frames,), that sum to 1 and fade out the quiet frames."""
    levels = spectra.mean(axis=1, dtype=np.float64)
    weights = 1 + np.tanh((levels - _quantiles(levels, _LOUD_QUANTILE) + _FADE_DEPTH) / _FADE_WIDTH)
    return weights / weights.sum()


@cache
def _delay_edges(delays: int) -> np.ndarray:
    return np.unique(np.geomspace(2, delays, _DELAY_EDGES).astype(int))


def _steady_energy(cepstra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean product of frames that share no samples, (delays,). Speech averages out, and the channel stays.

    `cepstra`, (frames, delays), have been multiplied by their frames' `weights`.
    """
    parts = cepstra.view(cepstra.real.dtype)  # real and imaginary parts in turn
    products = np.square(parts.sum(axis=0))
    pairs = 1.0
    for lag in range(min(_OVERLAPPING_FRAMES + 1, len(parts))):
        orders = 2 if lag else 1
        count = len(parts) - lag
        dropped = orders * weights[lag:] @ weights[:count]
        if dropped < _MOST_DROPPED_PAIRS * pairs:
            products -= orders * np.einsum("ij,ij->j", parts[lag:], parts[:count])
            pairs -= dropped
    return (products[::2] + products[1::2]) / pairs


def _ripple(spectra: np.ndarray) -> np.ndarray:
    """Return one band's steady ripple by delay, and the deviation and the skewness of its mean fine structure."""
    weights = _loudness_weights(spectra)
    bins = spectra.shape[1]
    tapered = (spectra - spectra.mean(axis=1, keepdims=True)) * np.sqrt(window("hanning", bins))
    tapered *= weights[:, None] / bins
    energy = _steady_energy(np.fft.rfft(tapered), weights)
    by_delay = np.sqrt(np.maximum(np.add.reduceat(energy, _delay_edges(len(energy))[:-1]), 0))

    mean = weights @ spectra
    half = bins // _SMOOTHING_DIVISOR
    mirrored = np.concatenate([mean[half:0:-1], mean, mean[-2 : -half - 2 : -1]])
    fine = mean - np.convolve(mirrored, window("hanning", 2 * half + 1) / half, "valid")
    deviation = fine.std()
    skewness = (fine * fine) @ fine / bins / (deviation**3 + 1e-9)
    return np.append(by_delay, [deviation, skewness])


def _echoes(mean_spectrum: np.ndarray) -> np.ndarray:
    """Return the highest peaks and the median of the cepstrum, in each range of delays."""
    cepstrum = np.abs(np.fft.irfft(mean_spectrum, 2 * len(mean_spectrum)))
    edges = [round(share * len(cepstrum)) for share in _ECHO_RANGES]
    values = []
    for start, end in pairwise(edges):
        descending = np.sort(cepstrum[start:end])[::-1]
        values += [*descending.take(_ECHO_RANKS, mode="clip"), _quantiles(descending, 0.5)]
    return np.log(np.array(values) + _ECHO_FLOOR)


@cache
def _envelope_matrices(bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps from a log spectrum to the start of its cepstrum, and back. They cost less than two FFTs."""
    size = 2 * (bins - 1)
    kept = size // _ENVELOPE_DIVISOR
    cosines = np.cos(2 * np.pi / size * np.outer(np.arange(kept + 1), np.arange(bins)))
    # All terms but the first and the last stand for their mirror image too.
    bin_weights = np.pad(np.full(bins - 2, 2.0), 1, constant_values=1)
    delay_weights = np.pad(np.full(kept - 1, 2.0), 1, constant_values=1)
    return (cosines * bin_weights / size).T.astype(np.float32), (cosines * delay_weights[:, None]).astype(np.float32)


def _envelopes(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the smooth part of each log spectrum, (frames, bins)."""
    if weights.max() < _SOLE_FRAME_WEIGHT:
        to_cepstra, to_envelopes = _envelope_matrices(spectra.shape[1])
        return spectra @ to_cepstra @ to_envelopes
    # The mean power and the mean log of one frame differ only by rounding, and stored scores hold that of the FFTs.
    cepstra = np.fft.irfft(spectra)
    kept = cepstra.shape[1] // _ENVELOPE_DIVISOR
    cepstra[:, kept:-kept] = 0
    return np.fft.rfft(cepstra).real


def _depths(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return how far peaks and notches reach once each frame's envelope is gone, in the mean power and the mean log."""
    fine = spectra - _envelopes(spectra, weights)
    mean_log = weights @ fine
    log_mean = np.log(weights @ np.exp(fine))
    all_curves = np.array([mean_log, log_mean, log_mean - mean_log])
    values = []
    for curves in np.array_split(all_curves, _BANDS, axis=1):
        means = curves.mean(axis=1)
        centred = curves - means[:, None]
        covariance = centred @ centred.T / centred.shape[1]
        deviations = np.sqrt(covariance.diagonal())
        correlations = covariance[0, 1:] / (deviations[0] * deviations[1:] + 1e-9)
        tails = np.column_stack([_quantiles(curve, _DEPTH_QUANTILES) for curve in centred[:2]])
        values += [means[2:], deviations, correlations, tails.ravel()]
    return np.concatenate(values)


@cache
def _spectrum_edges(bins: int) -> np.ndarray:
    """Bin by bin at the bottom, where a loudspeaker's distortion lands, and in ever wider bands above."""
    wide = np.geomspace(_SPECTRUM_EDGES, _TOP_OF_WIDE_BANDS * bins, _SPECTRUM_EDGES).astype(int)
    return np.unique([*range(_SPECTRUM_EDGES), *wide, bins - _BINS_IN_LAST_BAND])


def _long_term_spectrum(power: np.ndarray) -> np.ndarray:
    return np.log(np.add.reduceat(power, _spectrum_edges(power.shape[1]), axis=1)).mean(axis=0)
