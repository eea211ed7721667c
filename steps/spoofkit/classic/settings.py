"""Options of the GMM and i-vector systems."""

from dataclasses import dataclass

from spoofkit.base.options import option


@dataclass(frozen=True)
class GmmSettings:
    HEADINGS = {"num_components": "The GMM"}

    num_components: int = option(512, "Gaussians in each class's model, or in the UBM", least=1)
    num_iters: int = option(20, "EM iterations with diagonal covariances", least=1)
    variance_floor: float = option(0.001, "the smallest variance, as a share of the data's", least=1e-6, most=1)


@dataclass(frozen=True)
class IvectorSettings:
    HEADINGS = {"full_iters": "The i-vectors"}

    full_iters: int = option(0, "additional EM iterations of the UBM, with full covariances", least=0)
    ivector_dim: int = option(100, "the rank of the total-variability matrix", least=1)
    ivector_iters: int = option(5, "its EM iterations", least=1)
    classifier: str = option("cosine", "the back end", choices=("cosine", "gaussian", "svm"))
    centre: bool = option(False, "subtract the training mean before length normalisation")
    svm_cost: float = option(1.0, "the SVM's C", least=1e-6)


@dataclass(frozen=True)
class SvmSettings:
    HEADINGS = {"kernel": "The SVM"}

    kernel: str = option("gaussian", "linear is a least-squares SVM, for long vectors", choices=("gaussian", "linear"))
    ridge: float = option(3.0, "linear: what is added to each standardised dimension's variance of 1", least=1e-6)
    svm_cost: float = option(3.0, "gaussian: the SVM's C", least=1e-6)
    kernel_gamma: float = option(0.5, "the Gaussian kernel's gamma, times the number of dimensions", least=1e-6)
    most_vectors: int = option(
        30_000, "gaussian: with more vectors than this, all are fitted by least squares on a Nyström map", least=2
    )
