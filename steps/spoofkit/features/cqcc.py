"""The constant-Q transform and CQCC of the ASVspoof baselines (Todisco, Delgado and Evans).

The utterance is transformed whole, at exactly its own length: padding it would move every band.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.features.frames import dct_matrix, log_power
from spoofkit.features.postprocess import normalise

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings

_FIRST_OCTAVE_POINTS = 16
_BANDS_AT_ONCE = 64  # keeps the work in the processor's cache


@lru_cache
def bands(settings: FeatureSettings) -> tuple[np.ndarray, np.ndarray]:
    """Centres and full widths, in Hz."""
    per_octave = settings.bins_per_octave
    lowest = settings.cqt_min_freq
    spread = 2 ** (1 / per_octave) - 2 ** (-1 / per_octave)
    centres = lowest * 2 ** (np.arange(np.floor(per_octave * np.log2(settings.high_freq_hz / lowest)) + 1) / per_octave)
    widths = spread * centres + 228.7 * spread
    kept = (centres + widths / 2 <= settings.sample_frequency / 2) & (centres >= settings.low_freq)
    if kept.sum() < 4:
        raise SpoofkitError("the range holds fewer than four constant-Q bands. Widen --low-freq to --high-freq.")
    if centres[0] < widths[0] / 2:
        raise SpoofkitError("the lowest constant-Q band reaches below 0 Hz. Raise --cqt-min-freq or --bins-per-octave.")
    return centres[kept], widths[kept]


def _log_cqt(samples: np.ndarray, settings: FeatureSettings, precision: type) -> np.ndarray:
    """Bands × frames. The first FFT is always double: its rounding noise would swamp the weak bands."""
    centres, widths = bands(settings)
    count = len(samples)
    spacing = settings.sample_frequency / count  # the quotients below must be taken in this order to round alike
    lengths = np.maximum(4, np.floor(widths / spacing + 0.5)).astype(np.intp)
    first_bins = np.floor(centres / spacing).astype(np.intp) - lengths // 2
    frames = int(lengths[-1])

    signal = samples.astype(np.float64)
    within_half = first_bins.min() >= 0 and (first_bins + lengths).max() <= count // 2 + 1
    spectrum = (np.fft.rfft(signal) if within_half else np.fft.fft(signal)) * (2 / count)
    spectrum = spectrum.astype(np.result_type(precision, np.complex64))

    # Every band's slice starts in column 0 of its row; the shift changes only the phase.
    starts = np.concatenate([[0], np.cumsum(lengths)])
    columns = np.arange(starts[-1]) - np.repeat(starts[:-1], lengths)
    angles = (columns - np.repeat(lengths // 2, lengths)).astype(precision)
    angles *= np.repeat((2 * np.pi / lengths).astype(precision), lengths)
    values = spectrum.take(columns + np.repeat(first_bins, lengths), mode="wrap") * (0.5 + 0.5 * np.cos(angles))
    targets = columns + np.repeat(np.arange(len(lengths)) % _BANDS_AT_ONCE * frames, lengths)

    power: np.ndarray = np.empty((len(lengths), frames), precision)
    for first in range(0, len(lengths), _BANDS_AT_ONCE):
        rows = power[first : first + _BANDS_AT_ONCE]
        taken = slice(starts[first], starts[first + len(rows)])
        slices = np.zeros(rows.shape, spectrum.dtype)
        slices.reshape(-1)[targets[taken]] = values[taken]
        np.fft.ifft(slices, out=slices)
        np.square(slices.real, out=rows)
        rows += np.square(slices.imag)
    power *= frames**2  # undoes the inverse FFT's scaling
    return log_power(power, settings)


def log_cqt(samples: np.ndarray, settings: FeatureSettings, precision: type = np.float32) -> np.ndarray:
    """Frames × bands, with the top band repeated so that the usual 863 become STC's 864."""
    spectrum = _log_cqt(samples, settings, precision)
    return np.concatenate([spectrum, spectrum[-1:]]).T


def cqcc(samples: np.ndarray, settings: FeatureSettings, precision: type = np.float32) -> np.ndarray:
    spectrum = _log_cqt(samples, settings, precision).T
    if settings.normalise_spectrum:
        spectrum = normalise(spectrum, variance=True)
    cepstra = spectrum @ _cepstral_matrix(settings).astype(precision)
    if settings.use_energy:
        cepstra[:, 0] = np.log(np.exp(spectrum).sum(axis=1))
    return cepstra


@lru_cache
def _cepstral_matrix(settings: FeatureSettings) -> np.ndarray:
    """Bands × cepstra: the not-a-knot cubic spline onto a uniform grid and the DCT, folded into one linear map.

    Worked out here because importing scipy.interpolate would take longer than a short job does.
    """
    knots, _ = bands(settings)
    step = settings.cqt_min_freq / _FIRST_OCTAVE_POINTS
    grid = knots[0] + step * np.arange(int((knots[-1] - knots[0]) / step + 1e-9) + 1)
    if len(grid) < settings.num_ceps:
        raise SpoofkitError(f"the band is too narrow for {settings.num_ceps} CQCCs. Widen it, or lower --num-ceps.")
    basis = dct_matrix(len(grid), settings.num_ceps)

    # Between two knots, the spline is a weighted sum of their values y and their second derivatives m.
    gaps = np.diff(knots)
    left = np.clip(np.searchsorted(knots, grid, side="right") - 1, 0, len(gaps) - 1)
    fraction = (grid - knots[left]) / gaps[left]
    on_values, on_curvatures = np.zeros((2, len(knots), settings.num_ceps))
    for knot, weight in ((left, 1 - fraction), (left + 1, fraction)):
        np.add.at(on_values, knot, weight[:, None] * basis)
        np.add.at(on_curvatures, knot, ((weight**3 - weight) * gaps[left] ** 2 / 6)[:, None] * basis)

    # m solves `continuity @ m = differences @ y`; the first and last rows are the not-a-knot ends.
    continuity, differences = np.zeros((2, len(knots), len(knots)))
    inner = np.arange(1, len(knots) - 1)
    before = gaps[:-1]
    after = gaps[1:]
    for offset, on_m, on_y in (
        (-1, before, 6 / before),
        (0, 2 * (before + after), -6 / before - 6 / after),
        (1, after, 6 / after),
    ):
        continuity[inner, inner + offset] = on_m
        differences[inner, inner + offset] = on_y
    continuity[0, :3] = gaps[1], -gaps[0] - gaps[1], gaps[0]
    continuity[-1, -3:] = gaps[-1], -gaps[-2] - gaps[-1], gaps[-2]
    return on_values + differences.T @ np.linalg.solve(continuity.T, on_curvatures)
