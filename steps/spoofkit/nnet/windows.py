"""Cutting utterances into a network's inputs, and scoring those. No torch here, since ONNX models use it too."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from spoofkit.base.streams import rechunk
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.features.postprocess import repeat_to, windows
from spoofkit.features.settings import BLOCK_SECONDS
from spoofkit.nnet.batching import Batcher
from spoofkit.nnet.settings import NetworkSettings
from spoofkit.scoring.frames import lowest_mean

_PIECE_FRAMES = 3000  # longer utterances are scored in pieces, to bound memory
_ENCODER_RATE = 16000
_ENCODER_WINDOW_SECONDS = 10  # near the longest input that such detectors were trained on


class Outputs(NamedTuple):
    """The outputs for each window of one utterance. Every array has the windows as its first axis."""

    scores: np.ndarray
    embeddings: np.ndarray
    lengths: np.ndarray  # in frames
    log_odds: np.ndarray  # the output layer's own, which most networks also score with
    scoring_run: int = 0  # if it is not 0, the scores and the log odds are those of the frames instead

    def _of_utterance(self, values: np.ndarray) -> float:
        return lowest_mean(values, self.scoring_run) if self.scoring_run else float(np.average(values, 0, self.lengths))

    def utterance_log_odds(self) -> float:
        return self._of_utterance(self.log_odds)

    def mean_embedding(self) -> np.ndarray:
        return np.average(self.embeddings, axis=0, weights=self.lengths)

    def score(self, classifier: VectorClassifier | None = None) -> float:
        return self._of_utterance(classifier.score(self.embeddings) if classifier else self.scores)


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
    """`inputs` cuts an utterance's blocks of features into the network's inputs, each (frames, feat_dim)."""

    scoring_run = 0  # see `Outputs`

    def __init__(
        self, inputs: Callable[[Iterable[np.ndarray]], Iterable[np.ndarray]], device_type: str, has_encoder: bool
    ) -> None:
        self.inputs = inputs
        self.batcher = Batcher(lambda batch: zip(*self.forward(batch), strict=True), device_type, has_encoder)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[Iterable[np.ndarray]]:
        """Return the score, the embedding and the log odds of each input, as float64. Two may be (frames,)."""
        raise NotImplementedError

    def run(self, utterances: Iterable[Iterable[np.ndarray]]) -> Iterator[Outputs]:
        """Yield the outputs of each utterance, whose blocks are read in turn."""
        inputs = (
            ((number, len(matrix)), matrix)
            for number, blocks in enumerate(utterances)
            for matrix in self.inputs(blocks)
        )
        for _, windows_of_one in groupby(self.batcher.run(inputs), lambda window: window[0][0]):
            keys, results = zip(*windows_of_one, strict=True)
            scores, embeddings, log_odds = zip(*results, strict=True)
            lengths = np.array([length for _, length in keys])
            yield Outputs(np.hstack(scores), np.array(embeddings), lengths, np.hstack(log_odds), self.scoring_run)
