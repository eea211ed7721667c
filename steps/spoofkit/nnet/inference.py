"""The one path from an utterance's features to its scores and embeddings, in training and after it."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

from spoofkit.base.plugins import plugin_errors
from spoofkit.base.streams import rechunk
from spoofkit.classic.vector_classifiers import VectorClassifier, fit_gaussians
from spoofkit.features.postprocess import repeat_to, windows
from spoofkit.nnet.devices import explaining_memory_errors, full_precision, to_device
from spoofkit.nnet.network import Network

_PIECE_FRAMES = 3000  # longer utterances are scored in pieces, to bound memory
_VALUES_AT_ONCE = {"cpu": 1 << 19, "cuda": 1 << 22}  # of input; a larger batch only leaves a CPU's cache


class Outputs(NamedTuple):
    """The outputs for each window of one utterance. Every array has the windows as its first axis."""

    scores: np.ndarray
    embeddings: np.ndarray
    lengths: np.ndarray  # in frames
    log_odds: np.ndarray  # the output layer's own, which most networks also score with

    def mean_log_odds(self) -> float:
        return float(np.average(self.log_odds, weights=self.lengths))

    def score(self, classifier: VectorClassifier | None = None) -> float:
        return float(np.average(classifier.score(self.embeddings) if classifier else self.scores, weights=self.lengths))


def gaussian_back_end(outputs: Sequence[Outputs], is_bonafide: np.ndarray) -> VectorClassifier:
    of_windows = np.repeat(is_bonafide, [len(utterance.scores) for utterance in outputs])
    return fit_gaussians(np.concatenate([utterance.embeddings for utterance in outputs]), of_windows, shared=False)


class Inference:
    """A frozen copy of a network. Inputs share a batch only if they are equally long, so none is ever padded."""

    def __init__(self, network: Network, device: torch.device) -> None:
        self.device = device
        self.network = to_device(_fold_batch_norm(copy.deepcopy(network).eval()), device)

    def inputs(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Cut an utterance into inputs of the network, each (frames, feat_dim)."""
        settings = self.network.settings
        pieces = rechunk(blocks, max(_PIECE_FRAMES, settings.frames))
        if settings.long_input == "truncate":
            yield from (repeat_to(piece, settings.frames)[: settings.frames] for piece in islice(pieces, 1))
        elif settings.long_input == "whole":
            yield from (repeat_to(piece, self.network.min_frames) for piece in pieces)
        else:
            yield from (cut for piece in pieces for cut in windows(piece, settings.frames, settings.window_overlap))

    def tensor(self, inputs: list[np.ndarray]) -> torch.Tensor:
        return torch.as_tensor(np.stack(inputs), dtype=torch.float32, device=self.device).transpose(1, 2)

    def _batches(self, utterances: Sequence[Iterable[np.ndarray]]) -> Iterator[list[tuple[int, np.ndarray]]]:
        """Inputs of one length, each with the number of its utterance."""
        waiting: dict[int, list[tuple[int, np.ndarray]]] = {}
        values = 0
        for number, blocks in enumerate(utterances):
            for matrix in self.inputs(blocks):
                if values + matrix.size > _VALUES_AT_ONCE[self.device.type]:
                    yield from waiting.values()
                    waiting = {}
                    values = 0
                waiting.setdefault(len(matrix), []).append((number, matrix))
                values += matrix.size
        yield from waiting.values()

    def run(self, utterances: Sequence[Iterable[np.ndarray]]) -> list[Outputs]:
        """Score utterances, each as blocks of features, (frames, feat_dim)."""
        windows_of: list[list[tuple[float, np.ndarray, int, float]]] = [[] for _ in utterances]
        with plugin_errors(), explaining_memory_errors(), torch.inference_mode(), full_precision(self.device):
            for batch in self._batches(utterances):
                embeddings = self.network._embed(self.tensor([matrix for _, matrix in batch]))
                results = [self.network._score(embeddings), embeddings, self.network._log_odds(embeddings)]
                if embeddings.dim() == 3:  # a network that scores each frame
                    results = [result.mean(dim=1) for result in results]
                arrays = [result.cpu().double().numpy() for result in results]
                for (number, matrix), score, embedding, log_odds in zip(batch, *arrays, strict=True):
                    windows_of[number].append((score, embedding, len(matrix), log_odds))
        return [Outputs(*map(np.array, zip(*scored, strict=True))) for scored in windows_of]

    def score(self, blocks: Iterable[np.ndarray]) -> float:
        return self.run([blocks])[0].score()


def _fold_batch_norm(network: Network) -> Network:
    for module in list(network.modules()):
        if isinstance(module, nn.Sequential):
            for index, (layer, following) in enumerate(pairwise(list(module))):
                if type(layer) is nn.Conv2d and type(following) is nn.BatchNorm2d and following.track_running_stats:
                    module[index] = fuse_conv_bn_eval(layer, following)
                    module[index + 1] = nn.Identity()
    return network
