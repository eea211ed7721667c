"""The SVM system, for a front end that gives one vector an utterance. Of any other it takes the mean frame."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spoofkit.base._tensors import Arrays
from spoofkit.classic._classic_settings import SvmSettings
from spoofkit.classic._kernel import fit_kernel_machine, fit_linear_machine, machine_of, training_sample
from spoofkit.systems._config import Config, SystemSettings
from spoofkit.systems._em import Pass, collect_vectors, run_passes
from spoofkit.systems._em_jobs import pass_names, train_where_it_fits
from spoofkit.systems._frontend import Blocks
from spoofkit.systems._labelled_data import LabelledData
from spoofkit.systems._saving import save_model


def _mean_frame(blocks: Blocks) -> np.ndarray:
    sums = [(block.sum(axis=0, dtype=np.float64), len(block)) for block in blocks]
    return np.sum([total for total, _ in sums], axis=0) / sum(count for _, count in sums)


class SvmBackend:
    def __init__(self, weights: Arrays) -> None:
        self._machine = machine_of(weights)

    def embed(self, blocks: Blocks) -> np.ndarray:
        return _mean_frame(blocks)

    def scores(self, utterances: Sequence[Blocks]) -> list[float]:
        return [float(self._machine.score(_mean_frame(blocks)[None])[0]) for blocks in utterances]


def _accumulator(state: Arrays, train: LabelledData) -> Callable[[range], Arrays]:
    def vectors(shard: range) -> Arrays:
        found = [_mean_frame([train.matrix(index)]) for index in shard if state["chosen"][index]]
        return {str(shard.start): np.array(found, np.float32)} if found else {}

    return vectors


PASSES = {"vectors": Pass(_accumulator, collect_vectors)}


def train_svm_system(config: Config, data: Path, folder: Path) -> None:
    train_where_it_fits(_train, config, data, folder)


def _train(config: Config, train: LabelledData, folder: Path, tasks: int) -> None:
    settings = config[SvmSettings]
    chosen = training_sample(train.is_bonafide, settings, config[SystemSettings].seed)
    state, history = run_passes(pass_names(config), lambda: {"chosen": chosen}, config, train, folder, tasks)
    fit = fit_linear_machine if settings.kernel == "linear" else fit_kernel_machine
    machine = fit(state["vectors"], train.is_bonafide[chosen], settings)
    save_model(folder, config, machine.arrays(), train, history)
