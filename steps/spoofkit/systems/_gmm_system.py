"""The GMM system: one mixture for each class, and the mean log-likelihood ratio of the frames."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spoofkit.base._errors import SpoofkitError
from spoofkit.base._tensors import Arrays, prefixed, section
from spoofkit.classic._classic_settings import GmmSettings
from spoofkit.classic._gmm import Gmm, initial_gmm
from spoofkit.sheets._labels import BONAFIDE, SPOOF
from spoofkit.systems._config import Config, SystemSettings
from spoofkit.systems._em import Pass, run_passes
from spoofkit.systems._em_jobs import pass_names, train_where_it_fits
from spoofkit.systems._frontend import Blocks
from spoofkit.systems._labelled_data import LabelledData
from spoofkit.systems._saving import save_model

_CLASSES = {BONAFIDE: True, SPOOF: False}
_KMEANS_FRAMES_PER_COMPONENT = 100


class GmmBackend:
    def __init__(self, weights: Arrays) -> None:
        self._bonafide, self._spoof = (Gmm(**section(label, weights)) for label in _CLASSES)

    def scores(self, utterances: Sequence[Blocks]) -> list[float]:
        return list(map(self._score, utterances))

    def _score(self, blocks: Blocks) -> float:
        total, frames = 0.0, 0
        for block in blocks:
            total += float((self._bonafide.log_likelihoods(block) - self._spoof.log_likelihoods(block)).sum())
            frames += len(block)
        return total / frames

    def embed(self, blocks: Blocks) -> np.ndarray:
        raise SpoofkitError("a GMM system has no embedding. Name an i-vector system or a network.")


def starting_gmm(config: Config, train: LabelledData, among: np.ndarray | None = None) -> Gmm:
    components, seed = config[GmmSettings].num_components, config[SystemSettings].seed
    sample = train.sample_frames(max(10_000, _KMEANS_FRAMES_PER_COMPONENT * components), seed, among)
    return initial_gmm(sample, components, seed)


def _accumulator(state: Arrays, train: LabelledData) -> Callable[[range], Arrays]:
    models = {label: Gmm(**section(label, state)) for label in _CLASSES}

    def accumulate(shard: range) -> Arrays:
        each = {
            label: models[label].accumulate(train.matrix(index) for index in shard if train.is_bonafide[index] == side)
            for label, side in _CLASSES.items()
        }
        both = {name: np.asarray(each[BONAFIDE][name] + each[SPOOF][name]) for name in ("objective", "count")}
        return both | {label: statistics["moments"] for label, statistics in each.items()}

    return accumulate


def _update(state: Arrays, statistics: Arrays, config: Config) -> Arrays:
    updated: Arrays = {}
    for label in _CLASSES:
        gmm = Gmm(**section(label, state)).update({"moments": statistics[label]}, config[GmmSettings].variance_floor)
        updated |= prefixed(label, gmm.arrays())
    return updated


PASSES = {"gmm": Pass(_accumulator, _update)}


def train_gmm_system(config: Config, data: Path, folder: Path) -> None:
    train_where_it_fits(_train, config, data, folder)


def _train(config: Config, train: LabelledData, folder: Path, tasks: int) -> None:
    def start() -> Arrays:
        state: Arrays = {}
        for label, side in _CLASSES.items():
            state |= prefixed(label, starting_gmm(config, train, train.is_bonafide == side).arrays())
        return state

    state, history = run_passes(pass_names(config, len(train.names)), start, config, train, folder, tasks)
    save_model(folder, config, state, train, history)
