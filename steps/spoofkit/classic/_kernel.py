"""A support vector machine with a Gaussian kernel, on standardised vectors."""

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


def fit_kernel_machine(vectors: np.ndarray, is_bonafide: np.ndarray, settings: SvmSettings, seed: int) -> KernelMachine:
    """The time grows with the square of the count, so of a large set each class gives only a seeded sample."""
    from sklearn.svm import SVC

    rng = np.random.default_rng(seed)
    sides = [
        rng.permutation(np.flatnonzero(side))[: settings.most_vectors // 2] for side in (is_bonafide, ~is_bonafide)
    ]
    chosen = np.sort(np.concatenate(sides))
    vectors = vectors[chosen].astype(np.float64)
    mean, scale = vectors.mean(axis=0), np.sqrt(settings.kernel_gamma / vectors.shape[1]) / (vectors.std(axis=0) + 1e-6)
    svm = SVC(C=settings.svm_cost, gamma=1.0, class_weight="balanced")
    svm.fit((vectors - mean) * scale, is_bonafide[chosen])
    return KernelMachine(mean, scale, svm.support_vectors_, svm.dual_coef_[0], np.array(svm.intercept_[0]))
