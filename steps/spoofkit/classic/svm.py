"""Support vector machines on standardised vectors, with a Gaussian or a linear kernel.

The exact kernel machine needs all the vectors at once, and a time that grows with the square of their number. The
least-squares forms, linear and on a Nyström map of the kernel, need only normal equations, which add up over shards.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from spoofkit.base.streams import rechunk
from spoofkit.base.tensors import Arrays
from spoofkit.classic.settings import SvmSettings

MOST_LANDMARKS = 4000
_ROWS_AT_ONCE = 1000


def _gaussian_kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    exponents = 2 * first @ second.T
    exponents -= np.square(first).sum(axis=1)[:, None]
    exponents -= np.square(second).sum(axis=1)
    return np.exp(exponents, out=exponents)


@dataclass(frozen=True)
class KernelSvm:
    mean: np.ndarray
    scale: np.ndarray  # it includes the kernel's width
    supports: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    def arrays(self) -> Arrays:
        return dict(vars(self))

    def similarities(self, vectors: np.ndarray) -> np.ndarray:
        """Return the kernel between vectors, (count, dim), and the supports: (count, supports)."""
        return _gaussian_kernel((vectors - self.mean) * self.scale, self.supports)

    def score(self, vectors: np.ndarray) -> np.ndarray:
        """Score vectors, (count, dim), as (count,). Bona fide is positive."""
        return self.similarities(vectors) @ self.weights + self.bias


@dataclass(frozen=True)
class LinearSvm:
    weights: np.ndarray
    bias: np.ndarray

    def arrays(self) -> Arrays:
        return dict(vars(self))

    def score(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.weights + self.bias


def load_svm(arrays: Arrays) -> KernelSvm | LinearSvm:
    return KernelSvm(**arrays) if "supports" in arrays else LinearSvm(**arrays)


def _fit_standardisation(vectors: np.ndarray, settings: SvmSettings) -> tuple[np.ndarray, np.ndarray]:
    return vectors.mean(axis=0), np.sqrt(settings.kernel_gamma / vectors.shape[1]) / (vectors.std(axis=0) + 1e-6)


def fit_kernel_svm(vectors: np.ndarray, is_bonafide: np.ndarray, settings: SvmSettings) -> KernelSvm:
    from sklearn.svm import SVC

    vectors = vectors.astype(np.float64)
    mean, scale = _fit_standardisation(vectors, settings)
    svm = SVC(C=settings.svm_cost, gamma=1.0, class_weight="balanced")
    svm.fit((vectors - mean) * scale, is_bonafide)
    return KernelSvm(mean, scale, svm.support_vectors_, svm.dual_coef_[0], np.array(svm.intercept_[0]))


def choose_landmarks(is_bonafide: np.ndarray, settings: SvmSettings, seed: int) -> np.ndarray:
    """A mask of the vectors that span the Nyström map: half from each class, as far as it has enough."""
    rng = np.random.default_rng(seed)
    chosen = np.zeros(len(is_bonafide), bool)
    fewer, more = sorted((rng.permutation(np.flatnonzero(side)) for side in (is_bonafide, ~is_bonafide)), key=len)
    count = min(settings.most_vectors, MOST_LANDMARKS)
    chosen[fewer[: count // 2]] = True
    chosen[more[: count - chosen.sum()]] = True
    return chosen


def nystroem_map(landmarks: np.ndarray, settings: SvmSettings) -> KernelSvm:
    """Return an SVM on these landmarks, (count, dim), whose weights are still to be fitted."""
    mean, scale = _fit_standardisation(landmarks.astype(np.float64), settings)
    return KernelSvm(mean, scale, (landmarks - mean) * scale, np.zeros(len(landmarks)), np.array(0.0))


def normal_equations(
    shards: Iterable[np.ndarray], bonafide_share: float, feature_map: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Arrays:
    """Each row of a shard is a vector, and then its target: 1 for bona fide and -1 for a spoof.

    `products` is the upper triangle of Σ w z zᵀ for z = (vector, 1, target), where w gives both classes one weight.
    `moments` holds the plain sums of z and of its square.
    """
    from scipy.linalg.blas import dsyrk

    products = moments = None
    for rows in rechunk(shards, _ROWS_AT_ONCE):
        block = np.column_stack([feature_map(rows[:, :-1]), np.ones(len(rows)), rows[:, -1]])
        if products is None or moments is None:
            products = np.zeros((block.shape[1],) * 2, order="F")
            moments = np.zeros((2, block.shape[1]))
        moments += block.sum(axis=0), np.einsum("ij,ij->j", block, block)
        block *= np.sqrt(0.5 / np.where(rows[:, -1:] > 0, bonafide_share, 1 - bonafide_share), dtype=np.float64)
        dsyrk(1.0, block.T, 1.0, products, overwrite_c=True)
    return {} if products is None or moments is None else {"products": products, "moments": moments}


def _least_squares(products: np.ndarray, penalty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights, and a bias that is not penalised. `penalty` is a matrix, or the diagonal of one."""
    from scipy.linalg import cho_factor, cho_solve

    system = np.array(products[:-1, :-1], order="F")
    if penalty.ndim == 1:
        system[np.diag_indices(len(penalty))] += penalty
    else:
        system[:-1, :-1] += penalty
    solution = cho_solve(cho_factor(system, overwrite_a=True), products[:-1, -1])
    return solution[:-1], np.array(solution[-1])


def solve_linear_svm(equations: Arrays, settings: SvmSettings) -> LinearSvm:
    """The penalty grows with the count. Directions of little variance seldom carry to other sources, however much of
    one corpus shows them."""
    count = equations["moments"][0, -2]
    mean, square = equations["moments"][:, :-2] / count
    deviation = np.sqrt(np.maximum(square - mean**2, 0)) + 1e-6 * np.maximum(1, np.abs(mean))
    return LinearSvm(*_least_squares(equations["products"], settings.ridge * count * deviation**2))


def solve_nystroem_svm(svm: KernelSvm, equations: Arrays, settings: SvmSettings) -> KernelSvm:
    """The SVM's objective with squared errors in place of the hinge."""
    penalty = _gaussian_kernel(svm.supports, svm.supports)
    penalty[np.diag_indices_from(penalty)] += 1e-4  # the copies of a recording are nearly the same vector
    penalty /= 2 * settings.svm_cost
    weights, bias = _least_squares(equations["products"], penalty)
    return replace(svm, weights=weights, bias=bias)
