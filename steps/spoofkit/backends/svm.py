"""The SVM system, for a front end that gives one vector an utterance. Of any other it takes the mean frame."""

from collections.abc import Callable, Iterable

import numpy as np

from spoofkit.backends.backend import (
    EmbeddingBackend,
    EmStep,
    FeatureChunks,
    LoadContext,
    Settings,
    TrainingData,
    collect_embeddings,
)
from spoofkit.base.tensors import Arrays, add_prefix, select_prefix
from spoofkit.classic.settings import SvmSettings
from spoofkit.classic.svm import (
    MOST_LANDMARKS,
    KernelSvm,
    choose_landmarks,
    fit_kernel_svm,
    load_svm,
    normal_equations,
    nystroem_map,
    solve_linear_svm,
    solve_nystroem_svm,
)

# Seconds for a product of two numbers in BLAS, and in libsvm for each pair of vectors and each dimension.
_BLAS_SECONDS = 7e-11
_LIBSVM_SECONDS = 1.5e-10


def _mean_frame(blocks: FeatureChunks) -> np.ndarray:
    sums = [(block.sum(axis=0, dtype=np.float64), len(block)) for block in blocks]
    return np.sum([total for total, _ in sums], axis=0) / sum(count for _, count in sums)


def _vectors(train: TrainingData, indices: Iterable[int]) -> np.ndarray:
    return np.array([_mean_frame([train.matrix(index)]) for index in indices], np.float32)


def _chosen_vectors(state: Arrays, train: TrainingData) -> Callable[[range], Arrays]:
    def vectors(shard: range) -> Arrays:
        chosen = [index for index in shard if state["chosen"][index]]
        return {str(shard.start): _vectors(train, chosen)} if chosen else {}

    return vectors


def _rows_with_targets(state: Arrays, train: TrainingData) -> Callable[[range], Arrays]:
    targets = np.where(train.is_bonafide, 1, -1).astype(np.float32)
    return lambda shard: {"rows": np.column_stack([_vectors(train, shard), targets[shard]])}


def _sum_equations(state: Arrays, shards: Iterable[Arrays]) -> Arrays:
    svm = select_prefix("machine", state)
    feature_map = KernelSvm(**svm).similarities if svm else np.asarray
    return normal_equations((shard["rows"] for shard in shards), float(state["bonafide_share"]), feature_map)


def _span_map(state: Arrays, shards: Arrays, settings: Settings) -> Arrays:
    landmarks = collect_embeddings(state, shards, settings)["vectors"]
    return state | add_prefix("machine", nystroem_map(landmarks, settings[SvmSettings]).arrays())


def _solve(state: Arrays, equations: Arrays, settings: Settings) -> Arrays:
    if svm := select_prefix("machine", state):
        solved = solve_nystroem_svm(KernelSvm(**svm), equations, settings[SvmSettings])
        return add_prefix("machine", solved.arrays())
    return add_prefix("machine", solve_linear_svm(equations, settings[SvmSettings]).arrays())


def _is_exact(settings: Settings, utterances: int) -> bool:
    return settings[SvmSettings].kernel == "gaussian" and utterances <= settings[SvmSettings].most_vectors


class SvmBackend(EmbeddingBackend):
    PASSES = {
        "vectors": EmStep(_chosen_vectors, collect_embeddings),
        "landmarks": EmStep(_chosen_vectors, _span_map),
        "equations": EmStep(_rows_with_targets, _solve, _sum_equations),
    }

    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        self._svm = load_svm(weights)

    def embed(self, blocks: FeatureChunks) -> np.ndarray:
        return _mean_frame(blocks)

    def score_embedding(self, vector: np.ndarray) -> float:
        return float(self._svm.score(vector[None])[0])

    @classmethod
    def pass_names(cls, settings: Settings, utterances: int) -> list[str]:
        if settings[SvmSettings].kernel == "linear":
            return ["equations"]
        return ["vectors"] if _is_exact(settings, utterances) else ["landmarks", "equations"]

    @staticmethod
    def start(settings: Settings, train: TrainingData, seed: int) -> Arrays:
        landmarks = choose_landmarks(train.is_bonafide, settings[SvmSettings], seed)
        chosen = landmarks | _is_exact(settings, len(landmarks))
        return {"chosen": chosen, "bonafide_share": np.array(train.is_bonafide.mean())}

    @staticmethod
    def finish(state: Arrays, settings: Settings, train: TrainingData) -> Arrays:
        if _is_exact(settings, len(train.is_bonafide)):
            return fit_kernel_svm(state["vectors"], train.is_bonafide, settings[SvmSettings]).arrays()
        return select_prefix("machine", state)

    @staticmethod
    def fitting_cost(settings: Settings, utterances: int, feat_dim: int) -> tuple[float, float]:
        if settings[SvmSettings].kernel == "linear":  # it grows with the count, so the sample has shown it
            return 0.0, 0.0
        if _is_exact(settings, utterances):
            return _LIBSVM_SECONDS * utterances**2 * feat_dim, 28 * utterances * feat_dim + 2e8
        size = min(settings[SvmSettings].most_vectors, MOST_LANDMARKS)
        return _BLAS_SECONDS * utterances * size * (size / 2 + feat_dim), 32 * size**2
