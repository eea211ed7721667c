"""The i-vector system: a UBM, a total-variability matrix, length normalisation and a classifier."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spoofkit.base._tensors import Arrays, prefixed, section
from spoofkit.classic._classic_settings import GmmSettings, IvectorSettings
from spoofkit.classic._gmm import Gmm
from spoofkit.classic._ivector import BaumWelch, Extractor
from spoofkit.classic._vectors import VectorClassifier, fit_cosine, fit_gaussians, fit_svm, length_normalise
from spoofkit.systems._config import Config, SystemSettings
from spoofkit.systems._em import Pass, collect_vectors, run_passes
from spoofkit.systems._em_jobs import pass_names, train_where_it_fits
from spoofkit.systems._frontend import Blocks
from spoofkit.systems._gmm_system import starting_gmm
from spoofkit.systems._labelled_data import LabelledData
from spoofkit.systems._saving import save_model

_Accumulate = Callable[[range], Arrays]


class IvectorBackend:
    def __init__(self, weights: Arrays) -> None:
        self._statistics, self._extractor = BaumWelch(_ubm(weights)), Extractor(weights["matrix"])
        self._centre, self._classifier = weights["centre"], VectorClassifier(**section("classifier", weights))

    def embed(self, blocks: Blocks) -> np.ndarray:
        counts, first = self._statistics(blocks)
        return self._extractor.extract(counts[None], first[None])[0]

    def scores(self, utterances: Sequence[Blocks]) -> list[float]:
        vectors = (length_normalise(self.embed(blocks) - self._centre) for blocks in utterances)
        return [float(self._classifier.score(vector)) for vector in vectors]


def _ubm(state: Arrays) -> Gmm:
    return Gmm(**section("ubm", state))


def _ubm_pass(prepare: Callable[[Gmm], Gmm]) -> Pass:
    def accumulator(state: Arrays, train: LabelledData) -> _Accumulate:
        ubm = prepare(_ubm(state))
        return lambda shard: ubm.accumulate(map(train.matrix, shard))

    def update(state: Arrays, statistics: Arrays, config: Config) -> Arrays:
        ubm = prepare(_ubm(state)).update(statistics, config[GmmSettings].variance_floor)
        return state | prefixed("ubm", ubm.arrays())

    return Pass(accumulator, update)


def _baum_welch(state: Arrays, train: LabelledData) -> Callable[[range], list[np.ndarray]]:
    statistics = BaumWelch(_ubm(state))
    return lambda shard: [np.array(side) for side in zip(*(statistics([train.matrix(i)]) for i in shard), strict=True)]


def _extractor_accumulator(state: Arrays, train: LabelledData) -> _Accumulate:
    statistics, extractor = _baum_welch(state, train), Extractor(state["matrix"])
    return lambda shard: extractor.accumulate(*statistics(shard))


def _update_extractor(state: Arrays, statistics: Arrays, config: Config) -> Arrays:
    return state | {"matrix": Extractor(state["matrix"]).update(statistics).matrix}


def _vector_accumulator(state: Arrays, train: LabelledData) -> _Accumulate:
    statistics, extractor = _baum_welch(state, train), Extractor(state["matrix"])
    return lambda shard: {str(shard.start): extractor.extract(*statistics(shard))}


PASSES = {
    "ubm": _ubm_pass(lambda ubm: ubm),
    "full_ubm": _ubm_pass(Gmm.as_full),
    "extractor": Pass(_extractor_accumulator, _update_extractor),
    "ivectors": Pass(_vector_accumulator, collect_vectors),
}


def _fit_classifier(vectors: np.ndarray, is_bonafide: np.ndarray, settings: IvectorSettings) -> VectorClassifier:
    if settings.classifier == "svm":
        return fit_svm(vectors, is_bonafide, settings.svm_cost)
    if settings.classifier == "gaussian":
        return fit_gaussians(vectors, is_bonafide, shared=True)
    return fit_cosine(vectors, is_bonafide)


def train_ivector_system(config: Config, data: Path, folder: Path) -> None:
    train_where_it_fits(_train, config, data, folder)


def _train(config: Config, train: LabelledData, folder: Path, tasks: int) -> None:
    settings = config[IvectorSettings]

    def start() -> Arrays:
        ubm = starting_gmm(config, train)
        components, dimension = ubm.means.shape
        extractor = Extractor.random(components, dimension, settings.ivector_dim, config[SystemSettings].seed)
        return prefixed("ubm", ubm.arrays()) | {"matrix": extractor.matrix}

    state, history = run_passes(pass_names(config, len(train.names)), start, config, train, folder, tasks)
    vectors = state.pop("vectors")
    state["centre"] = vectors.mean(axis=0) * settings.centre
    classifier = _fit_classifier(length_normalise(vectors - state["centre"]), train.is_bonafide, settings)
    save_model(folder, config, state | prefixed("classifier", classifier.arrays()), train, history)
