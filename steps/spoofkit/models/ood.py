"""A summary of the audio that a model was fitted on, by which it tells when a recording is unlike that audio.

It is a Gaussian over long-term spectra, with a limit on the Mahalanobis distance that held-out speakers set.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spoofkit.audio.statistics import bandwidth, long_term_spectrum
from spoofkit.base.streams import rechunk
from spoofkit.features.settings import BLOCK_SECONDS

if TYPE_CHECKING:
    from spoofkit.audio.recording import Recording

ENOUGH_BANDWIDTH = 0.7  # of the training audio's
TELEPHONE_TOP_HZ = 4300  # a little above half of 8 kHz, since the measure of bandwidth is rough
_NARROWEST_SHARE = 0.1
_FOLDS = 10
_SHARE_WITHIN_THE_LIMIT = 0.97
_SMALLEST_DEVIATION_DB = 2.0
_SMALLEST_SHRINKAGE = 0.3
_MEASURING_RATE = 16000


class SpectralStats(NamedTuple):
    """Measures of a recording's loudest half minute."""

    bandwidth: float
    spectrum: np.ndarray

    @classmethod
    def of(cls, recording: "Recording", top_frequency: float) -> "SpectralStats":
        rate = max(_MEASURING_RATE, round(2 * top_frequency))
        blocks = rechunk(recording.at(rate), BLOCK_SECONDS * rate)
        samples = max(blocks, key=np.std)
        return cls(bandwidth(samples, rate), long_term_spectrum(samples, rate))


def narrowest_bandwidth(recordings: Sequence[SpectralStats]) -> float:
    """Return the bandwidth, in Hz, that a tenth of the recordings do not exceed."""
    return float(np.quantile([stats.bandwidth for stats in recordings], _NARROWEST_SHARE))


def _gaussian(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the precision. How the bands vary together is played down, or chance would set the limit."""
    count, bands = spectra.shape
    covariance = np.cov(spectra, rowvar=False, bias=True).reshape(bands, bands)
    shrinkage = max(_SMALLEST_SHRINKAGE, bands / (bands + count))
    covariance = (1 - shrinkage) * covariance + np.diag(shrinkage * covariance.diagonal() + _SMALLEST_DEVIATION_DB**2)
    return spectra.mean(axis=0), np.linalg.inv(covariance)


def _distances(spectra: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.sqrt((((spectra - mean) @ precision) * (spectra - mean)).sum(axis=-1))


class OodDetector(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray
    limit: float

    @classmethod
    def fit(cls, spectra: np.ndarray, speakers: Sequence[str]) -> "OodDetector":
        names, groups = np.unique(np.asarray(speakers), return_inverse=True)
        folds = (groups if len(names) > 1 else np.arange(len(spectra))) % _FOLDS
        held_out = [_distances(spectra[folds == n], *_gaussian(spectra[folds != n])) for n in np.unique(folds)]
        return cls(*_gaussian(spectra), float(np.quantile(np.concatenate(held_out), _SHARE_WITHIN_THE_LIMIT)))

    def out_of_domain_score(self, spectrum: np.ndarray) -> float:
        """Above 1, the recording is unfamiliar."""
        return float(_distances(spectrum, self.mean, self.precision)) / max(self.limit, 1e-9)
