"""A ridge correction to a model's score, on its own vectors, learned from a few labelled recordings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.scoring.calibration import safe_std

_MOST_DEVIATIONS = 4.0  # a dimension that hardly varied among the few must not run away on a new recording


def _standardise(vectors: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    return ((vectors - means) / deviations).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)


class AdaptationHead(NamedTuple):
    """The corrected score is line[0] × score + line[1] + weights · the standardised vectors."""

    means: np.ndarray
    deviations: np.ndarray
    weights: np.ndarray
    line: np.ndarray

    def apply(self, score: float, embeddings: Sequence[np.ndarray]) -> float:
        """Correct one utterance's score. It has one embedding, (embedding_dim,), for each member of its model."""
        slope, intercept = self.line
        standardised = _standardise(np.concatenate(embeddings), self.means, self.deviations)
        return float(slope * score + (standardised @ self.weights + intercept))


class Ridge:
    """Fits on any part of the recordings. The vectors are standardised once, which takes no labels."""

    def __init__(self, scores: np.ndarray, vectors: Sequence[Sequence[np.ndarray]], is_bonafide: np.ndarray) -> None:
        joined = np.array(list(map(np.concatenate, vectors)), np.float64)
        self._is_bonafide = is_bonafide
        self._means = joined.mean(axis=0)
        self._deviations = safe_std(joined)
        # Each member of a fusion has the same say, however long its vector is.
        sizes = list(map(len, vectors[0]))
        self._scales = np.repeat([(size * len(sizes)) ** -0.5 for size in sizes], sizes)
        self._inputs = _standardise(joined, self._means, self._deviations) * self._scales
        count, dimensions = self._inputs.shape
        self._kernel = self._inputs @ self._inputs.T if count <= dimensions else None
        self._free = np.column_stack([scores, np.ones(len(scores))])

    def _divide_by_kernel(self, rows: np.ndarray, ridge: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Solve (kernel + diag(ridge)) x = columns. With many recordings, Woodbury's identity keeps the cost linear."""
        if self._kernel is not None:
            return np.linalg.solve(self._kernel[np.ix_(rows, rows)] + np.diag(ridge), columns)
        roots = np.sqrt(ridge)[:, None]
        inputs = self._inputs[rows] / roots
        columns = columns / roots
        weights = np.linalg.solve(inputs.T @ inputs + np.eye(inputs.shape[1]), inputs.T @ columns)
        return (columns - inputs @ weights) / roots

    def _solve(self, rows: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """Least squares to ±1 in the dual, with both classes weighted alike. The score's line has no penalty."""
        is_bonafide = self._is_bonafide[rows]
        free = self._free[rows]
        ridge = 2 * penalty * np.where(is_bonafide, is_bonafide.sum(), (~is_bonafide).sum())
        solved = self._divide_by_kernel(rows, ridge, np.column_stack([free, np.where(is_bonafide, 1.0, -1.0)]))
        equations = free.T @ solved
        line = np.linalg.lstsq(equations[:, :2], equations[:, 2], rcond=None)[0]
        if line[0] < 0:  # so few recordings cannot show that the model is right the wrong way round
            line = np.array([0.0, equations[1, 2] / equations[1, 1]])
        return solved[:, 2] - solved[:, :2] @ line, line

    def scores(self, rows: np.ndarray, others: np.ndarray, penalty: float) -> np.ndarray:
        """Return the corrected scores of the recordings `others`, by a fit on `rows`."""
        duals, line = self._solve(rows, penalty)
        return self._inputs[others] @ (duals @ self._inputs[rows]) + self._free[others] @ line

    def adaptation_head(self, rows: np.ndarray, penalty: float) -> AdaptationHead:
        duals, line = self._solve(rows, penalty)
        return AdaptationHead(self._means, self._deviations, duals @ self._inputs[rows] * self._scales, line)
