"""From samples to a finished feature matrix."""

from collections.abc import Callable

import numpy as np

from spoofkit.features import _channel, _cqcc, _kaldi, _linear
from spoofkit.features._frames import band, bin_frequencies
from spoofkit.features._postprocess import add_deltas, normalise, normalise_sliding, splice
from spoofkit.features._settings import FeatureSettings

_ANALYSES: dict[str, Callable[[np.ndarray, FeatureSettings], np.ndarray]] = {
    "channel": _channel.channel,
    "cqcc": _cqcc.cqcc,
    "cqt": _cqcc.log_cqt,
    "lfcc": _linear.lfcc,
    "fft": _linear.log_spectrum,
    "lpcc": _linear.lpcc,
    "mfcc": _kaldi.mfcc,
    "spectrogram": _kaldi.spectrogram,
}


def extract(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Frames × dimensions, in float32, from mono samples in [-1, 1]."""
    return finish(_ANALYSES[settings.feature_type](samples, settings), settings)


def finish(matrix: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Sliding normalisation comes before the deltas, as in Kaldi; per-utterance after them, as in ASVspoof 2017."""
    if settings.cmvn == "sliding":
        matrix = normalise_sliding(matrix, settings.cmn_window, settings.norm_vars)
    if settings.delta_order:
        kaldi_edges = settings.feature_type in ("mfcc", "spectrogram")
        matrix = add_deltas(matrix, settings.delta_order, settings.delta_window, settings.delta_divisor, kaldi_edges)
    if settings.cmvn == "utterance":
        matrix = normalise(matrix, settings.norm_vars)
    if settings.splice:
        matrix = splice(matrix, settings.splice)
    return np.ascontiguousarray(matrix[:: settings.subsample], np.float32)


def frames_per_second(settings: FeatureSettings) -> float:
    if settings.feature_type in ("cqcc", "cqt"):
        rate = float(_cqcc.bands(settings)[1][-1])
    else:
        rate = 50.0 if settings.feature_type == "ssl" else settings.sample_frequency / settings.hop_samples
    return rate / settings.subsample


def row_frequencies(settings: FeatureSettings) -> np.ndarray | None:
    """The frequency of each dimension in Hz, if the features are a plain spectrum."""
    if settings.delta_order or settings.splice or settings.feature_type not in ("spectrogram", "fft"):
        return None
    return bin_frequencies(settings)[band(settings, with_top=settings.feature_type == "spectrogram")]
