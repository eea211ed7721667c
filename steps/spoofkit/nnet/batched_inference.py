"""Cutting utterances into a network's inputs, and batching those. No torch here, since ONNX models use it too."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from spoofkit.base.streams import rechunk
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.features.postprocess import repeat_to, windows
from spoofkit.features.settings import BLOCK_SECONDS
from spoofkit.nnet.settings import NetworkSettings

_PIECE_FRAMES = 3000  # longer utterances are scored in pieces, to bound memory
_ENCODER_RATE = 16000
_ENCODER_WINDOW_SECONDS = 10  # near the longest input that such detectors were trained on
_VALUES_AT_ONCE = {"cpu": 1 << 19, "cuda": 1 << 22}  # of input; a larger batch only leaves a CPU's cache
_ENCODER_VALUES_AT_ONCE = {"cpu": 1, "cuda": 1 << 20}  # an encoder makes 100 values of each sample


class Outputs(NamedTuple):
    """The outputs for each window of one utterance. Every array has the windows as its first axis."""

    scores: np.ndarray
    embeddings: np.ndarray
    lengths: np.ndarray  # in frames
    log_odds: np.ndarray  # the output layer's own, which most networks also score with

    def mean_log_odds(self) -> float:
        return float(np.average(self.log_odds, weights=self.lengths))

    def mean_embedding(self) -> np.ndarray:
        return np.average(self.embeddings, axis=0, weights=self.lengths)

    def score(self, classifier: VectorClassifier | None = None) -> float:
        return float(np.average(classifier.score(self.embeddings) if classifier else self.scores, weights=self.lengths))


class Segmentation(NamedTuple):
    """How an utterance is cut into inputs."""

    settings: NetworkSettings
    min_frames: int
    has_encoder: bool = False  # the network takes the waveform through an encoder of its own
    full_length: bool = False  # all of a recording is scored, even if the authors score only its opening

    def _piece_frames(self) -> int:
        if self.has_encoder and self.settings.long_input == "whole":
            return _ENCODER_RATE * (_ENCODER_WINDOW_SECONDS if self.full_length else BLOCK_SECONDS)
        return max(_PIECE_FRAMES, self.settings.frames)

    def inputs(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Cut an utterance into inputs of the network, each (frames, feat_dim)."""
        frames = self.settings.frames
        pieces = rechunk(blocks, self._piece_frames())
        if self.settings.long_input == "whole":
            for piece in pieces:
                yield repeat_to(piece, self.min_frames)
        elif self.settings.long_input == "truncate" and not self.full_length:
            for piece in islice(pieces, 1):
                yield repeat_to(piece, frames)[:frames]
        else:
            for piece in pieces:
                yield from windows(piece, frames, self.settings.window_overlap)


class BatchedInference:
    """Inputs share a batch only if they are equally long, so none is ever padded."""

    def __init__(self, segmentation: Segmentation, device_type: str) -> None:
        self.inputs = segmentation.inputs
        self._values_at_once = (_ENCODER_VALUES_AT_ONCE if segmentation.has_encoder else _VALUES_AT_ONCE)[device_type]

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        """Return the scores, (batch,), the embeddings, (batch, size), and the log odds, (batch,), as float64."""
        raise NotImplementedError

    def _batches(self, utterances: Sequence[Iterable[np.ndarray]]) -> Iterator[list[tuple[int, np.ndarray]]]:
        """Yield inputs of one length, each with the number of its utterance."""
        waiting: dict[int, list[tuple[int, np.ndarray]]] = {}
        values = 0
        for number, blocks in enumerate(utterances):
            for matrix in self.inputs(blocks):
                if values + matrix.size > self._values_at_once:
                    yield from waiting.values()
                    waiting = {}
                    values = 0
                waiting.setdefault(len(matrix), []).append((number, matrix))
                values += matrix.size
        yield from waiting.values()

    def run(self, utterances: Sequence[Iterable[np.ndarray]]) -> list[Outputs]:
        """Score utterances, each as blocks of features, (frames, feat_dim)."""
        windows_of: list[list[tuple[float, np.ndarray, int, float]]] = [[] for _ in utterances]
        for batch in self._batches(utterances):
            arrays = self.forward([matrix for _, matrix in batch])
            for (number, matrix), score, embedding, log_odds in zip(batch, *arrays, strict=True):
                windows_of[number].append((score, embedding, len(matrix), log_odds))
        return [Outputs(*map(np.array, zip(*scored, strict=True))) for scored in windows_of]

    def score(self, blocks: Iterable[np.ndarray]) -> float:
        return self.run([blocks])[0].score()
