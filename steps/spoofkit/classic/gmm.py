"""Gaussian mixtures with diagonal or full covariances, trained by EM from statistics that add up across jobs.

A log density is linear in a frame's moments (1, x, x²), and the statistics are weighted sums of the same moments.
So both halves of the E-step are one matrix product.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.streams import rechunk
from spoofkit.base.tensors import Arrays

_CHUNK_VALUES = 1 << 18  # frames × components at a time: the posteriors stay in the processor's cache
_LOWEST_LOG_POSTERIOR = -50.0  # anything lower would only make denormal numbers, which are slow
_SMALLEST_OCCUPANCY = 2.0


@dataclass(frozen=True)
class Gmm:
    """Means and covariances describe (x - shift) / scale, which keeps single precision accurate."""

    weights: np.ndarray  # C
    means: np.ndarray  # C × D
    covariances: np.ndarray  # C × D, or C × D × D
    shift: np.ndarray  # D
    scale: np.ndarray  # D

    def arrays(self) -> Arrays:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def is_full(self) -> bool:
        return self.covariances.ndim == 3

    def as_full(self) -> "Gmm":
        return (
            self if self.is_full else replace(self, covariances=self.covariances[:, :, None] * np.eye(len(self.shift)))
        )

    @cached_property
    def _projection(self) -> np.ndarray:
        """Components × moments: each row's product with a frame's moments is a weighted log density."""
        dimension = len(self.shift)
        if self.is_full:
            precisions = np.linalg.inv(self.covariances)
            linear = np.einsum("cij,cj->ci", precisions, self.means)
            rows, columns = np.triu_indices(dimension)
            quadratic = -precisions[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)
            log_determinants = np.linalg.slogdet(self.covariances)[1]
        else:
            linear = self.means / self.covariances
            quadratic = -0.5 / self.covariances
            log_determinants = np.log(self.covariances).sum(axis=1)
        constant = np.log(self.weights) - np.log(self.scale).sum()
        constant -= 0.5 * (dimension * np.log(2 * np.pi) + log_determinants + (linear * self.means).sum(axis=1))
        return np.column_stack([constant, linear, quadratic]).astype(np.float64 if self.is_full else np.float32)

    def _moments(self, frames: np.ndarray) -> np.ndarray:
        dimension = len(self.shift)
        precision = self._projection.dtype
        centred = frames - self.shift.astype(precision)
        centred /= self.scale.astype(precision)
        moments = np.empty((len(frames), self._projection.shape[1]), precision)
        moments[:, 0] = 1
        moments[:, 1 : 1 + dimension] = centred
        if self.is_full:
            column = 1 + dimension
            for row in range(dimension):
                np.multiply(centred[:, row, None], centred[:, row:], out=moments[:, column : column + dimension - row])
                column += dimension - row
        else:
            np.square(centred, out=moments[:, 1 + dimension :])
        return moments

    def _e_step(self, blocks: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each chunk: moments, unnormalised posteriors (components × frames), their sums, and log-likelihoods."""
        for frames in rechunk(blocks, min(1024, max(64, _CHUNK_VALUES // len(self.weights)))):
            moments = self._moments(frames)
            posteriors = self._projection @ moments.T
            peaks = posteriors.max(axis=0)
            posteriors -= peaks
            np.maximum(posteriors, _LOWEST_LOG_POSTERIOR, out=posteriors)
            np.exp(posteriors, out=posteriors)
            totals = posteriors.sum(axis=0)
            yield moments, posteriors, totals, np.log(totals, dtype=np.float64) + peaks

    def log_likelihoods(self, frames: np.ndarray) -> np.ndarray:
        """Return the log-likelihood, (frames,), of each of the frames, (frames, D)."""
        return np.concatenate([chunk[-1] for chunk in self._e_step([frames])])

    def accumulate(self, blocks: Iterable[np.ndarray], second_order: bool = True) -> Arrays:
        """Posterior-weighted sums of the moments, and the total log-likelihood, in double precision."""
        width = self._projection.shape[1] if second_order else 1 + len(self.shift)
        sums = np.zeros((len(self.weights), width))
        log_likelihood = 0.0
        for moments, posteriors, totals, log_likelihoods in self._e_step(blocks):
            wanted = moments[:, :width]
            wanted /= totals[:, None]
            sums += posteriors @ wanted
            log_likelihood += log_likelihoods.sum()
        return {"moments": sums, "objective": np.array(log_likelihood), "count": np.array(sums[:, 0].sum())}

    def update(self, statistics: Arrays, variance_floor: float) -> "Gmm":
        """Return the mixture after the M-step on the sums from `accumulate`."""
        dimension = len(self.shift)
        occupancy = statistics["moments"][:, 0].copy()
        averages = statistics["moments"][:, 1:] / np.maximum(occupancy, 1e-10)[:, None]
        means = averages[:, :dimension].copy()
        squares = averages[:, dimension:]
        if self.is_full:
            rows, columns = np.triu_indices(dimension)
            covariances = np.empty_like(self.covariances)
            covariances[:, rows, columns] = covariances[:, columns, rows] = squares
            values, vectors = np.linalg.eigh(covariances - means[:, :, None] * means[:, None, :])
            covariances = (vectors * np.maximum(values, variance_floor)[:, None, :]) @ vectors.transpose(0, 2, 1)
        else:
            covariances = np.maximum(squares - means**2, variance_floor)
        _reseed_empty(occupancy, means, covariances)
        return replace(self, weights=occupancy / occupancy.sum(), means=means, covariances=covariances)


def _reseed_empty(occupancy: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> None:
    """An empty component takes half of the one that covers most. Weight alone would pick digital silence."""
    for empty in np.flatnonzero(occupancy < _SMALLEST_OCCUPANCY):
        variances = covariances if covariances.ndim == 2 else np.diagonal(covariances, axis1=1, axis2=2)
        donor = int(np.argmax(occupancy * variances.sum(axis=1)))
        if donor != empty:
            nudge = 0.2 * np.sqrt(variances[donor])
            means[empty], means[donor] = means[donor] + nudge, means[donor] - nudge
            covariances[empty] = covariances[donor]
            occupancy[empty] = occupancy[donor] = occupancy[donor] / 2


def initial_gmm(sample: np.ndarray, components: int, seed: int) -> Gmm:
    """Start a mixture with one variance for all, and means by k-means on a sample, (frames, D)."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    if len(sample) < 2 * components:
        raise SpoofkitError(f"{len(sample)} frames are too few for {components} Gaussians. Lower --num-components.")
    shift = sample.mean(axis=0, dtype=np.float64)
    deviation = sample.std(axis=0, dtype=np.float64)
    scale = np.where(deviation > 1e-8, deviation, 1.0)
    centred = ((sample - shift) / scale).astype(np.float32)
    with threadpool_limits(1), warnings.catch_warnings():  # threads would add in an order that varies
        warnings.simplefilter("ignore", ConvergenceWarning)  # about repeated frames; EM re-seeds what stays empty
        kmeans = KMeans(components, n_init=1, max_iter=10, random_state=seed).fit(centred)
    means = kmeans.cluster_centers_.astype(np.float64)
    variance = np.maximum(np.square(centred - means[kmeans.labels_]).mean(axis=0), 0.01)
    return Gmm(np.full(components, 1 / components), means, np.tile(variance, (components, 1)), shift, scale)
