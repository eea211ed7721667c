"""The total-variability model (Dehak et al. 2011): supervector = UBM mean + T w, with w ~ N(0, I).

Statistics are centred and whitened by the UBM, so its covariances drop out of every formula. Symmetric matrices
are kept as packed triangles, and a batch of utterances shares each pass over them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from spoofkit.base.tensors import Arrays
from spoofkit.classic.gmm import Gmm


class BaumWelch:
    def __init__(self, ubm: Gmm) -> None:
        self._ubm = ubm
        self._whitening = np.linalg.inv(np.linalg.cholesky(ubm.covariances)) if ubm.is_full else ubm.covariances**-0.5

    def __call__(self, blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """One utterance's counts (C) and first-order statistics (C × D)."""
        moments = self._ubm.accumulate(blocks, second_order=False)["moments"]
        centred = moments[:, 1:] - moments[:, :1] * self._ubm.means
        whitened = (self._whitening @ centred[:, :, None])[:, :, 0] if self._ubm.is_full else self._whitening * centred
        return moments[:, 0], whitened


@dataclass(frozen=True)
class IvectorExtractor:
    """Its methods take counts (U × C) and first-order statistics (U × C × D) of U utterances."""

    matrix: np.ndarray  # T, as C × D × R

    @classmethod
    def random(cls, components: int, dimension: int, rank: int, seed: int) -> "IvectorExtractor":
        return cls(0.1 * np.random.default_rng(seed).standard_normal((components, dimension, rank)))

    @property
    def rank(self) -> int:
        return self.matrix.shape[2]

    @cached_property
    def _triangle(self) -> np.ndarray:
        return np.ravel_multi_index(np.triu_indices(self.rank), (self.rank, self.rank))

    @cached_property
    def _grams(self) -> np.ndarray:
        return np.array([(block.T @ block).take(self._triangle) for block in self.matrix])

    def _factor(self, packed: np.ndarray, ridge: float) -> np.ndarray:
        """The lower Cholesky factor of a packed matrix plus `ridge` times the identity, in LAPACK's memory order."""
        flat = np.zeros(self.rank**2)
        flat[self._triangle] = packed
        flat[:: self.rank + 1] += ridge
        return lapack.dpotrf(flat.reshape(self.rank, self.rank).T, lower=True, clean=False, overwrite_a=True)[0]

    def _project(self, first: np.ndarray) -> np.ndarray:
        return first.reshape(len(first), -1) @ self.matrix.reshape(-1, self.rank)

    def extract(self, counts: np.ndarray, first: np.ndarray) -> np.ndarray:
        pairs = zip(counts @ self._grams, self._project(first), strict=True)
        return np.array([lapack.dpotrs(self._factor(packed, 1.0), linear, lower=True)[0] for packed, linear in pairs])

    def accumulate(self, counts: np.ndarray, first: np.ndarray) -> Arrays:
        """The E-step. `objective` is the log-likelihood of the statistics, up to a constant."""
        linear = self._project(first)
        vectors = np.empty_like(linear)
        second = counts @ self._grams  # each row is a precision first, and is then overwritten with E[w wᵀ]
        objective = 0.0
        for row, packed in enumerate(second):
            factor = self._factor(packed, 1.0)
            vectors[row] = lapack.dpotrs(factor, linear[row], lower=True)[0]
            objective += 0.5 * vectors[row] @ linear[row] - np.log(np.diagonal(factor)).sum()
            covariance = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
            covariance += np.outer(vectors[row], vectors[row])
            covariance.take(self._triangle, out=packed, mode="clip")
        return {
            "weighted_second": counts.T @ second,
            "cross": first.reshape(len(first), -1).T @ vectors,
            "second": second.sum(axis=0),
            "objective": np.array(objective),
            "count": np.array(float(len(counts))),
        }

    def update(self, statistics: Arrays) -> "IvectorExtractor":
        """The M-step, then minimum divergence: T absorbs the i-vectors' covariance, so the prior stays standard."""
        pairs = zip(statistics["weighted_second"], statistics["cross"].reshape(self.matrix.shape), strict=True)
        matrix = np.array(
            [lapack.dpotrs(self._factor(second, 1e-8), cross.T, lower=True)[0].T for second, cross in pairs]
        )
        return IvectorExtractor(matrix @ np.tril(self._factor(statistics["second"] / statistics["count"], 0.0)))
