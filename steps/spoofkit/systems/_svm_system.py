"""The SVM system, for a front end that gives one vector an utterance. Of any other it takes the mean frame."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from spoofkit.base._tensors import Arrays, prefixed, section
from spoofkit.classic._classic_settings import SvmSettings
from spoofkit.classic._kernel import (
    KernelMachine,
    choose_landmarks,
    fit_kernel_machine,
    machine_of,
    normal_equations,
    nystroem_map,
    solve_linear_machine,
    solve_nystroem_machine,
)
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


def _vectors(train: LabelledData, indices: Iterable[int]) -> np.ndarray:
    return np.array([_mean_frame([train.matrix(index)]) for index in indices], np.float32)


def _chosen_vectors(state: Arrays, train: LabelledData) -> Callable[[range], Arrays]:
    def vectors(shard: range) -> Arrays:
        chosen = [index for index in shard if state["chosen"][index]]
        return {str(shard.start): _vectors(train, chosen)} if chosen else {}

    return vectors


def _rows_with_targets(state: Arrays, train: LabelledData) -> Callable[[range], Arrays]:
    targets = np.where(train.is_bonafide, 1, -1).astype(np.float32)
    return lambda shard: {"rows": np.column_stack([_vectors(train, shard), targets[shard]])}


def _sum_equations(state: Arrays, shards: Iterable[Arrays]) -> Arrays:
    through = KernelMachine(**machine).similarities if (machine := section("machine", state)) else np.asarray
    return normal_equations((shard["rows"] for shard in shards), float(state["bonafide_share"]), through)


def _span_map(state: Arrays, shards: Arrays, config: Config) -> Arrays:
    landmarks = collect_vectors(state, shards, config)["vectors"]
    return state | prefixed("machine", nystroem_map(landmarks, config[SvmSettings]).arrays())


def _solve(state: Arrays, equations: Arrays, config: Config) -> Arrays:
    settings, machine = config[SvmSettings], section("machine", state)
    if machine:
        return prefixed("machine", solve_nystroem_machine(KernelMachine(**machine), equations, settings).arrays())
    return prefixed("machine", solve_linear_machine(equations, settings).arrays())


PASSES = {
    "vectors": Pass(_chosen_vectors, collect_vectors),
    "landmarks": Pass(_chosen_vectors, _span_map),
    "equations": Pass(_rows_with_targets, _solve, _sum_equations),
}


def train_svm_system(config: Config, data: Path, folder: Path) -> None:
    train_where_it_fits(_train, config, data, folder)


def _train(config: Config, train: LabelledData, folder: Path, tasks: int) -> None:
    settings, names = config[SvmSettings], pass_names(config, len(train.names))
    is_exact = names == ["vectors"]
    chosen = choose_landmarks(train.is_bonafide, settings, config[SystemSettings].seed) | is_exact
    start = {"chosen": chosen, "bonafide_share": np.array(train.is_bonafide.mean())}
    state, history = run_passes(names, lambda: start, config, train, folder, tasks)
    if is_exact:
        state = prefixed("machine", fit_kernel_machine(state["vectors"], train.is_bonafide, settings).arrays())
    save_model(folder, config, section("machine", state), train, history)
