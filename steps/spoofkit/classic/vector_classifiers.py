"""Back ends for i-vectors and embeddings. Each comes down to a quadratic form, so one class stores and scores all."""

from dataclasses import dataclass

import numpy as np

from spoofkit.base.tensors import Arrays

_RIDGE = 1e-3  # of the mean variance; embeddings often have dead dimensions


def length_normalise(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


@dataclass(frozen=True)
class VectorClassifier:
    quadratic: np.ndarray
    linear: np.ndarray
    bias: np.ndarray

    def arrays(self) -> Arrays:
        return dict(vars(self))

    def score(self, vectors: np.ndarray) -> np.ndarray:
        """Score vectors, (..., dim), as (...). Bona fide is positive."""
        return ((vectors @ self.quadratic + self.linear) * vectors).sum(axis=-1) + self.bias


def _hyperplane(normal: np.ndarray, bias: float) -> VectorClassifier:
    return VectorClassifier(np.zeros((len(normal), len(normal))), normal, np.array(bias))


def fit_cosine(vectors: np.ndarray, is_bonafide: np.ndarray) -> VectorClassifier:
    """For vectors of unit length: the cosine to the bona fide mean minus the cosine to the spoof mean."""
    bonafide, spoof = (length_normalise(vectors[side].mean(axis=0)) for side in (is_bonafide, ~is_bonafide))
    return _hyperplane(bonafide - spoof, 0.0)


def fit_gaussians(vectors: np.ndarray, is_bonafide: np.ndarray, shared: bool) -> VectorClassifier:
    """The log-likelihood ratio of one Gaussian per class, with a shared covariance or one each."""
    classes = [vectors[side].astype(np.float64) for side in (is_bonafide, ~is_bonafide)]
    deviations = [members - members.mean(axis=0) for members in classes]
    ridge = (_RIDGE * vectors.var(axis=0, dtype=np.float64).mean() + 1e-12) * np.eye(vectors.shape[1])
    terms = []
    for members, own in zip(classes, deviations, strict=True):
        spread = np.concatenate(deviations) if shared else own
        precision = np.linalg.inv(spread.T @ spread / len(spread) + ridge)
        mean = members.mean(axis=0)
        constant = (np.linalg.slogdet(precision)[1] - mean @ precision @ mean) / 2
        terms.append((-precision / 2, precision @ mean, constant))
    return VectorClassifier(*(np.asarray(bonafide - spoof) for bonafide, spoof in zip(*terms, strict=True)))


def fit_svm(vectors: np.ndarray, is_bonafide: np.ndarray, cost: float) -> VectorClassifier:
    from sklearn.svm import LinearSVC

    svm = LinearSVC(C=cost, loss="hinge", class_weight="balanced", max_iter=100_000, random_state=0)
    svm.fit(vectors, is_bonafide)
    return _hyperplane(svm.coef_[0], svm.intercept_[0])
