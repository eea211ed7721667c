"""Support vector machines on standardised vectors, with a Gaussian or a linear kernel."""

from dataclasses import dataclass

import numpy as np

from spoofkit.base._tensors import Arrays
from spoofkit.classic._classic_settings import SvmSettings


@dataclass(frozen=True)
class KernelMachine:
    mean: np.ndarray
    scale: np.ndarray  # it includes the kernel's width
    supports: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    def arrays(self) -> Arrays:
        return dict(vars(self))

    def score(self, vectors: np.ndarray) -> np.ndarray:
        scaled = (vectors - self.mean) * self.scale
        distances = np.square(scaled).sum(axis=1)[:, None] - 2 * scaled @ self.supports.T
        return np.exp(-distances - np.square(self.supports).sum(axis=1)) @ self.weights + self.bias


@dataclass(frozen=True)
class LinearMachine:
    weights: np.ndarray
    bias: np.ndarray

    def arrays(self) -> Arrays:
        return dict(vars(self))

    def score(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.weights + self.bias


def machine_of(arrays: Arrays) -> KernelMachine | LinearMachine:
    return KernelMachine(**arrays) if "supports" in arrays else LinearMachine(**arrays)


def training_sample(is_bonafide: np.ndarray, settings: SvmSettings, seed: int) -> np.ndarray:
    """A mask. A kernel's time grows with the square of the count, so each class gives only a seeded sample."""
    rng, chosen = np.random.default_rng(seed), np.zeros(len(is_bonafide), bool)
    for side in (is_bonafide, ~is_bonafide):
        chosen[rng.permutation(np.flatnonzero(side))[: settings.most_vectors // 2]] = True
    return chosen


def fit_linear_machine(vectors: np.ndarray, is_bonafide: np.ndarray, settings: SvmSettings) -> LinearMachine:
    """The penalty grows with the count. Directions of little variance seldom carry to other sources, however much of
    one corpus shows them."""
    from sklearn.linear_model import RidgeClassifier

    mean, scale = vectors.mean(axis=0), 1 / (vectors.std(axis=0) + 1e-6)
    ridge = RidgeClassifier(settings.ridge * len(vectors), class_weight="balanced", solver="cholesky", copy_X=False)
    ridge.fit((vectors - mean) * scale, is_bonafide)
    weights = ridge.coef_.ravel().astype(np.float64) * scale
    return LinearMachine(weights, np.array(ridge.intercept_[0] - weights @ mean))


def fit_kernel_machine(vectors: np.ndarray, is_bonafide: np.ndarray, settings: SvmSettings) -> KernelMachine:
    from sklearn.svm import SVC

    vectors = vectors.astype(np.float64)
    mean, scale = vectors.mean(axis=0), np.sqrt(settings.kernel_gamma / vectors.shape[1]) / (vectors.std(axis=0) + 1e-6)
    svm = SVC(C=settings.svm_cost, gamma=1.0, class_weight="balanced")
    svm.fit((vectors - mean) * scale, is_bonafide)
    return KernelMachine(mean, scale, svm.support_vectors_, svm.dual_coef_[0], np.array(svm.intercept_[0]))
