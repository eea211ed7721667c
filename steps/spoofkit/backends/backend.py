"""What a back end gives, and what it is given."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from spoofkit.base.tensors import Arrays

T = TypeVar("T")
FeatureChunks = Iterable[np.ndarray]  # the features of one utterance, each as frames × dimensions


class Settings(Protocol):
    """A system's config. `settings[GmmSettings]` is one group of its options."""

    def __getitem__(self, kind: type[T]) -> T: ...


class TrainingData(Protocol):
    is_bonafide: np.ndarray

    def matrix(self, index: int) -> np.ndarray: ...

    def sample_frames(self, count: int, seed: int, among: np.ndarray | None = None) -> np.ndarray: ...


class LoadContext(NamedTuple):
    """What a stored model has beside its weights."""

    settings: Settings
    feat_dim: int
    front_end: Any
    encoder_dir: Path
    network_graph: Path  # of an exported model
    device: str
    full_length: bool  # it is to score all of a recording, even if its authors score only the opening
    precision: str = "auto"


class ModelOutput(NamedTuple):
    """What a model makes of one utterance."""

    score: float
    log_odds: float  # to decide by; it differs from the score only for imported weights that are not calibrated
    embeddings: tuple[np.ndarray, ...] = ()  # the embedding, or those of a fusion's members
    margins: tuple[float, ...] = ()  # of the members of a fusion by `all`, whose score is the least of them
    frames: np.ndarray | None = None  # the raw scores that the score comes from, (frames,), if the model keeps them

    def map_scores(self, function: Callable[[float], float]) -> "ModelOutput":
        """Apply a rising function, such as a calibration, to the score and the margins. The frames have their own."""
        score = function(self.score)
        return ModelOutput(score, score, self.embeddings, tuple(map(function, self.margins)), self.frames)


def sum_stats(parts: Iterable[Arrays]) -> Arrays:
    sums: Arrays = {}
    for statistics in parts:
        for name, array in statistics.items():
            if name in sums:
                sums[name] += array
            else:
                sums[name] = array.copy()
    return sums


class EmStep(NamedTuple):
    """One pass over the training data. `accumulator` turns the state into a function from a shard of utterances to
    its statistics, `fold` makes those of many shards into sums, and `update` gives the next state."""

    accumulator: Callable[[Arrays, TrainingData], Callable[[range], Arrays]]
    update: Callable[[Arrays, Arrays, Settings], Arrays]
    fold: Callable[[Arrays, Iterable[Arrays]], Arrays] = lambda state, shards: sum_stats(shards)


def collect_embeddings(state: Arrays, shards: Arrays, settings: Settings) -> Arrays:
    """The update of a pass in which each shard gives its utterances' vectors, under the number of the first."""
    return state | {"vectors": np.concatenate([shards[start] for start in sorted(shards, key=int)])}


class Backend:
    """An instance scores. The class says how it is trained in passes; networks have their own trainer instead."""

    PASSES: dict[str, EmStep] = {}

    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        raise NotImplementedError

    def score(self, blocks: FeatureChunks) -> float:
        raise NotImplementedError

    def predict(self, utterances: Iterable[FeatureChunks]) -> list[ModelOutput]:
        return [ModelOutput(score, score) for score in map(self.score, utterances)]

    @classmethod
    def pass_names(cls, settings: Settings, utterances: int) -> list[str]:
        return list(cls.PASSES)

    @staticmethod
    def start(settings: Settings, train: TrainingData, seed: int) -> Arrays:
        """Return the state before the first pass."""
        return {}

    @staticmethod
    def finish(state: Arrays, settings: Settings, train: TrainingData) -> Arrays:
        """Return the weights, from the state after the last pass."""
        return state

    @staticmethod
    def components(settings: Settings) -> int:
        """Return the number of Gaussians that a pass compares each frame with. Jobs are sized by it."""
        return 1

    @staticmethod
    def fitting_cost(settings: Settings, utterances: int, feat_dim: int) -> tuple[float, float]:
        """Rough seconds of one core, and bytes, for work that a sample cannot show because it grows faster."""
        return 0.0, 0.0


class EmbeddingBackend(Backend):
    """A back end whose score follows from its embedding."""

    def embed(self, blocks: FeatureChunks) -> np.ndarray:
        """Return the utterance's embedding, (embedding_dim,)."""
        raise NotImplementedError

    def score_embedding(self, vector: np.ndarray) -> float:
        raise NotImplementedError

    def predict(self, utterances: Iterable[FeatureChunks]) -> list[ModelOutput]:
        outputs = []
        for blocks in utterances:
            embedding = self.embed(blocks)
            score = self.score_embedding(embedding)
            outputs.append(ModelOutput(score, score, (embedding,)))
        return outputs
