"""The i-vector system: a UBM, a total-variability matrix, length normalisation and a classifier."""

from collections.abc import Callable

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
from spoofkit.backends.gmm import GmmBackend, initialise_gmm
from spoofkit.base.tensors import Arrays, add_prefix, select_prefix
from spoofkit.classic.gmm import Gmm
from spoofkit.classic.ivector import BaumWelch, IvectorExtractor
from spoofkit.classic.settings import GmmSettings, IvectorSettings
from spoofkit.classic.vector_classifiers import VectorClassifier, fit_cosine, fit_gaussians, fit_svm, length_normalise

_Accumulate = Callable[[range], Arrays]


def _ubm(state: Arrays) -> Gmm:
    return Gmm(**select_prefix("ubm", state))


def _ubm_pass(prepare: Callable[[Gmm], Gmm]) -> EmStep:
    def accumulator(state: Arrays, train: TrainingData) -> _Accumulate:
        ubm = prepare(_ubm(state))
        return lambda shard: ubm.accumulate(map(train.matrix, shard))

    def update(state: Arrays, statistics: Arrays, settings: Settings) -> Arrays:
        ubm = prepare(_ubm(state)).update(statistics, settings[GmmSettings].variance_floor)
        return state | add_prefix("ubm", ubm.arrays())

    return EmStep(accumulator, update)


def _baum_welch(state: Arrays, train: TrainingData) -> Callable[[range], tuple[np.ndarray, np.ndarray]]:
    baum_welch = BaumWelch(_ubm(state))

    def shard_statistics(shard: range) -> tuple[np.ndarray, np.ndarray]:
        statistics = [baum_welch([train.matrix(index)]) for index in shard]
        counts, first_order = zip(*statistics, strict=True)
        return np.array(counts), np.array(first_order)

    return shard_statistics


def _extractor_accumulator(state: Arrays, train: TrainingData) -> _Accumulate:
    statistics = _baum_welch(state, train)
    extractor = IvectorExtractor(state["matrix"])
    return lambda shard: extractor.accumulate(*statistics(shard))


def _update_extractor(state: Arrays, statistics: Arrays, settings: Settings) -> Arrays:
    return state | {"matrix": IvectorExtractor(state["matrix"]).update(statistics).matrix}


def _vector_accumulator(state: Arrays, train: TrainingData) -> _Accumulate:
    statistics = _baum_welch(state, train)
    extractor = IvectorExtractor(state["matrix"])
    return lambda shard: {str(shard.start): extractor.extract(*statistics(shard))}


def _fit_classifier(vectors: np.ndarray, is_bonafide: np.ndarray, settings: IvectorSettings) -> VectorClassifier:
    if settings.classifier == "svm":
        return fit_svm(vectors, is_bonafide, settings.svm_cost)
    if settings.classifier == "gaussian":
        return fit_gaussians(vectors, is_bonafide, shared=True)
    return fit_cosine(vectors, is_bonafide)


class IvectorBackend(EmbeddingBackend):
    PASSES = {
        "ubm": _ubm_pass(lambda ubm: ubm),
        "full_ubm": _ubm_pass(Gmm.as_full),
        "extractor": EmStep(_extractor_accumulator, _update_extractor),
        "ivectors": EmStep(_vector_accumulator, collect_embeddings),
    }
    components = staticmethod(GmmBackend.components)

    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        self._statistics = BaumWelch(_ubm(weights))
        self._extractor = IvectorExtractor(weights["matrix"])
        self._centre = weights["centre"]
        self._classifier = VectorClassifier(**select_prefix("classifier", weights))

    def embed(self, blocks: FeatureChunks) -> np.ndarray:
        counts, first = self._statistics(blocks)
        return self._extractor.extract(counts[None], first[None])[0]

    def score_embedding(self, vector: np.ndarray) -> float:
        return float(self._classifier.score(length_normalise(vector - self._centre)))

    @classmethod
    def pass_names(cls, settings: Settings, utterances: int) -> list[str]:
        counts = (
            settings[GmmSettings].num_iters,
            settings[IvectorSettings].full_iters,
            settings[IvectorSettings].ivector_iters,
            1,
        )
        return [name for name, count in zip(cls.PASSES, counts, strict=True) for _ in range(count)]

    @staticmethod
    def start(settings: Settings, train: TrainingData, seed: int) -> Arrays:
        ubm = initialise_gmm(settings, train, seed)
        extractor = IvectorExtractor.random(len(ubm.means), len(ubm.shift), settings[IvectorSettings].ivector_dim, seed)
        return add_prefix("ubm", ubm.arrays()) | {"matrix": extractor.matrix}

    @staticmethod
    def finish(state: Arrays, settings: Settings, train: TrainingData) -> Arrays:
        options = settings[IvectorSettings]
        vectors = state.pop("vectors")
        state["centre"] = vectors.mean(axis=0) * options.centre
        classifier = _fit_classifier(length_normalise(vectors - state["centre"]), train.is_bonafide, options)
        return state | add_prefix("classifier", classifier.arrays())
