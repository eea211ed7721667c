"""The GMM system: one mixture for each class, and the mean log-likelihood ratio of the frames."""

from collections.abc import Callable

import numpy as np

from spoofkit.backends.backend import Backend, EmStep, FeatureChunks, LoadContext, Settings, TrainingData
from spoofkit.base.tensors import Arrays, add_prefix, select_prefix
from spoofkit.classic.gmm import Gmm, initial_gmm
from spoofkit.classic.settings import GmmSettings
from spoofkit.sheets.labels import BONAFIDE, SPOOF

_CLASSES = {BONAFIDE: True, SPOOF: False}
_KMEANS_FRAMES_PER_COMPONENT = 100


def initialise_gmm(settings: Settings, train: TrainingData, seed: int, among: np.ndarray | None = None) -> Gmm:
    components = settings[GmmSettings].num_components
    sample = train.sample_frames(max(10_000, _KMEANS_FRAMES_PER_COMPONENT * components), seed, among)
    return initial_gmm(sample, components, seed)


def _accumulator(state: Arrays, train: TrainingData) -> Callable[[range], Arrays]:
    models = {label: Gmm(**select_prefix(label, state)) for label in _CLASSES}

    def accumulate(shard: range) -> Arrays:
        by_class = {}
        for label, is_bonafide in _CLASSES.items():
            indices = [index for index in shard if train.is_bonafide[index] == is_bonafide]
            by_class[label] = models[label].accumulate(map(train.matrix, indices))
        totals = {name: np.asarray(by_class[BONAFIDE][name] + by_class[SPOOF][name]) for name in ("objective", "count")}
        return totals | {label: statistics["moments"] for label, statistics in by_class.items()}

    return accumulate


def _update(state: Arrays, statistics: Arrays, settings: Settings) -> Arrays:
    updated: Arrays = {}
    for label in _CLASSES:
        gmm = Gmm(**select_prefix(label, state)).update(
            {"moments": statistics[label]}, settings[GmmSettings].variance_floor
        )
        updated |= add_prefix(label, gmm.arrays())
    return updated


class GmmBackend(Backend):
    PASSES = {"gmm": EmStep(_accumulator, _update)}

    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        self._bonafide, self._spoof = (Gmm(**select_prefix(label, weights)) for label in _CLASSES)

    def score(self, blocks: FeatureChunks) -> float:
        total, frames = 0.0, 0
        for block in blocks:
            total += float((self._bonafide.log_likelihoods(block) - self._spoof.log_likelihoods(block)).sum())
            frames += len(block)
        return total / frames

    @classmethod
    def pass_names(cls, settings: Settings, utterances: int) -> list[str]:
        return ["gmm"] * settings[GmmSettings].num_iters

    @staticmethod
    def start(settings: Settings, train: TrainingData, seed: int) -> Arrays:
        state: Arrays = {}
        for label, side in _CLASSES.items():
            state |= add_prefix(label, initialise_gmm(settings, train, seed, train.is_bonafide == side).arrays())
        return state

    @staticmethod
    def components(settings: Settings) -> int:
        return settings[GmmSettings].num_components
