"""What a back end gives, and what it is given."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.tensors import Arrays

T = TypeVar("T")
Blocks = Iterable[np.ndarray]  # the features of one utterance, each as frames × dimensions


class Settings(Protocol):
    """A system's config. `settings[GmmSettings]` is one group of its options."""

    def __getitem__(self, kind: type[T]) -> T: ...


class TrainingData(Protocol):
    is_bonafide: np.ndarray

    def matrix(self, index: int) -> np.ndarray: ...

    def sample_frames(self, count: int, seed: int, among: np.ndarray | None = None) -> np.ndarray: ...


class Setup(NamedTuple):
    """What a stored model has beside its weights."""

    settings: Settings
    rows: int
    front_end: Any
    encoder_dir: Path
    device: str
    hears_all: bool  # it is to score all of a recording, even if its authors score only the opening


class Heard(NamedTuple):
    """What a model makes of one utterance."""

    score: float
    log_odds: float  # to decide by; it differs from the score only for imported weights that are not calibrated
    vectors: tuple[np.ndarray, ...] = ()  # the embedding, or those of a fusion's members
    margins: tuple[float, ...] = ()  # of the members of a fusion by `all`, whose score is the least of them

    def mapped(self, rising: Callable[[float], float]) -> "Heard":
        return Heard(rising(self.score), rising(self.score), self.vectors, tuple(map(rising, self.margins)))


def total(parts: Iterable[Arrays]) -> Arrays:
    sums: Arrays = {}
    for statistics in parts:
        for name, array in statistics.items():
            if name in sums:
                sums[name] += array
            else:
                sums[name] = array.copy()
    return sums


class Pass(NamedTuple):
    """One pass over the training data. `accumulator` turns the state into a function from a shard of utterances to
    its statistics, `fold` makes those of many shards into sums, and `update` gives the next state."""

    accumulator: Callable[[Arrays, TrainingData], Callable[[range], Arrays]]
    update: Callable[[Arrays, Arrays, Settings], Arrays]
    fold: Callable[[Arrays, Iterable[Arrays]], Arrays] = lambda state, shards: total(shards)


def collect_vectors(state: Arrays, shards: Arrays, settings: Settings) -> Arrays:
    """The update of a pass in which each shard gives its utterances' vectors, under the number of the first."""
    return state | {"vectors": np.concatenate([shards[start] for start in sorted(shards, key=int)])}


class Backend:
    """An instance scores. The class says how it is trained in passes; networks have their own trainer instead."""

    PASSES: dict[str, Pass] = {}

    def __init__(self, weights: Arrays, setup: Setup) -> None:
        raise NotImplementedError

    def score(self, blocks: Blocks) -> float:
        raise NotImplementedError

    def hear(self, utterances: Sequence[Blocks]) -> list[Heard]:
        return [Heard(score, score) for score in map(self.score, utterances)]

    def embed(self, blocks: Blocks) -> np.ndarray:
        raise SpoofkitError("this kind of system has no embedding. Name an i-vector system, an SVM or a network.")

    @classmethod
    def pass_names(cls, settings: Settings, utterances: int) -> list[str]:
        return list(cls.PASSES)

    @staticmethod
    def start(settings: Settings, train: TrainingData, seed: int) -> Arrays:
        """The state before the first pass."""
        return {}

    @staticmethod
    def finish(state: Arrays, settings: Settings, train: TrainingData) -> Arrays:
        """The weights, from the state after the last pass."""
        return state

    @staticmethod
    def components(settings: Settings) -> int:
        """With how many things a pass compares each frame. Jobs are sized by it."""
        return 1

    @staticmethod
    def fitting_cost(settings: Settings, utterances: int, rows: int) -> tuple[float, float]:
        """Rough seconds of one core, and bytes, for work that a sample cannot show because it grows faster."""
        return 0.0, 0.0


class VectorBackend(Backend):
    """One whose score follows from its embedding."""

    def score_vector(self, vector: np.ndarray) -> float:
        raise NotImplementedError

    def hear(self, utterances: Sequence[Blocks]) -> list[Heard]:
        return [Heard(score := self.score_vector(vector), score, (vector,)) for vector in map(self.embed, utterances)]
