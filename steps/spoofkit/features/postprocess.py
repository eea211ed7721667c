"""What is done to a feature matrix (frames × dimensions) after the analysis."""

from collections.abc import Iterable

import numpy as np

_SMALLEST_VARIANCE = 1e-10


def _slope(padded: np.ndarray, half_width: int, divisor: float) -> np.ndarray:
    """Deltas of the frames that have `half_width` neighbours on both sides."""
    count = len(padded) - 2 * half_width
    total = np.zeros((count, padded.shape[1]), padded.dtype)
    for lag in range(1, half_width + 1):
        total += lag * (padded[half_width + lag :][:count] - padded[half_width - lag :][:count])
    return total / (divisor or 2 * sum(lag**2 for lag in range(1, half_width + 1)))


def _repeat_ends(matrix: np.ndarray, count: int) -> np.ndarray:
    return matrix[np.clip(np.arange(-count, len(matrix) + count), 0, len(matrix) - 1)]


def add_deltas(matrix: np.ndarray, order: int, half_width: int, divisor: float, kaldi_edges: bool) -> np.ndarray:
    """The ASVspoof baselines repeat the end frames anew for each order; Kaldi repeats only the statics."""
    parts = [matrix]
    extended = _repeat_ends(matrix, order * half_width)
    for remaining in reversed(range(order)):
        if kaldi_edges:
            extended = _slope(extended, half_width, divisor)
            parts.append(extended[remaining * half_width :][: len(matrix)])
        else:
            parts.append(_slope(_repeat_ends(parts[-1], half_width), half_width, divisor))
    return np.hstack(parts)


def normalise(matrix: np.ndarray, variance: bool) -> np.ndarray:
    centred = matrix - matrix.mean(axis=0, dtype=np.float64).astype(matrix.dtype)
    if variance:
        spread = np.einsum("ij,ij->j", centred, centred) / max(1, len(matrix) - 1)
        centred /= np.sqrt(np.maximum(spread, _SMALLEST_VARIANCE))
    return centred


def normalise_sliding(matrix: np.ndarray, width: int, variance: bool) -> np.ndarray:
    """Kaldi's apply-cmvn-sliding --center=true: at the ends the window is moved inwards, not shortened."""
    width = min(width, len(matrix))
    starts = np.clip(np.arange(len(matrix)) - width // 2, 0, len(matrix) - width)

    def window_means(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, dtype=np.float64, out=sums[1:])
        return ((sums[width:] - sums[:-width]) / width)[starts]

    means = window_means(matrix)
    centred = matrix - means
    if variance:
        spread = window_means(np.square(matrix, dtype=np.float64)) - means**2
        centred /= np.sqrt(np.maximum(spread, _SMALLEST_VARIANCE))
    return centred


def splice(matrix: np.ndarray, context: int) -> np.ndarray:
    extended = _repeat_ends(matrix, context)
    return np.hstack([extended[offset:][: len(matrix)] for offset in range(2 * context + 1)])


Moments = tuple[int, np.ndarray, np.ndarray]


def moments(block: np.ndarray) -> Moments:
    return len(block), block.mean(axis=0, dtype=np.float64), block.var(axis=0, dtype=np.float64)


def pool_time(blocks: Iterable[Moments]) -> np.ndarray:
    """One row: the mean and the standard deviation of each dimension, over the frames of all the blocks."""
    counts, means, variances = map(np.array, zip(*blocks, strict=True))
    mean = np.average(means, axis=0, weights=counts)
    variance = np.average(variances + np.square(means - mean), axis=0, weights=counts)
    return np.concatenate([mean, np.sqrt(variance)], dtype=np.float32)[None]


def repeat_to(matrix: np.ndarray, frames: int) -> np.ndarray:
    """At least `frames` frames, by repeating the utterance."""
    return matrix if len(matrix) >= frames else matrix[np.arange(frames) % len(matrix)]


def windows(matrix: np.ndarray, frames: int, overlap: float) -> list[np.ndarray]:
    """Windows of `frames` frames that cover the utterance; the last ends where it ends."""
    matrix = repeat_to(matrix, frames)
    last = len(matrix) - frames
    hop = max(1, round(frames * (1 - overlap)))
    return [matrix[start : start + frames] for start in (*range(0, last, hop), last)]
