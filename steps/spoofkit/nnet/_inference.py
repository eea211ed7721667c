"""The one path from an utterance's features to its scores and embeddings, in training and after it."""

import copy
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np
import torch
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

from spoofkit._streams import rechunk
from spoofkit.features._postprocess import repeat_to, windows
from spoofkit.nnet._devices import place
from spoofkit.nnet._network import Network

_PIECE_FRAMES = 3000  # longer utterances are scored in pieces, to bound memory
_VALUES_AT_ONCE = 1 << 19  # of input in one batch of windows


class Inference:
    """A frozen copy of a network. Utterances never share a batch, so no score depends on any other."""

    def __init__(self, network: Network, device: torch.device) -> None:
        self.device = device
        self.network = place(_fold_batch_norm(copy.deepcopy(network).eval()), device)

    def inputs(self, blocks: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
        """The utterance as lists of network inputs of equal length."""
        settings = self.network.settings
        pieces = rechunk(blocks, max(_PIECE_FRAMES, settings.frames))
        if settings.long_input == "truncate":
            yield from ([repeat_to(piece, settings.frames)[: settings.frames]] for piece in islice(pieces, 1))
            return
        for piece in pieces:
            if settings.long_input == "whole":
                yield [repeat_to(piece, self.network.min_frames)]
                continue
            cut = windows(piece, settings.frames, settings.window_overlap)
            count = max(1, _VALUES_AT_ONCE // cut[0].size)
            yield from (cut[first : first + count] for first in range(0, len(cut), count))

    def tensor(self, inputs: list[np.ndarray]) -> torch.Tensor:
        return torch.as_tensor(np.stack(inputs), dtype=torch.float32, device=self.device).transpose(1, 2)

    def run(self, blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's score, embedding, and length in frames."""
        scores, embeddings = [], []
        lengths: list[int] = []
        # TF32, which CUDA convolutions use by default, would move scores in the third digit.
        with torch.inference_mode(), torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            for inputs in self.inputs(blocks):
                embedded = self.network.embed(self.tensor(inputs))
                scored = self.network.score(embedded)
                if scored.dim() == 2:
                    scored, embedded = scored.mean(dim=1), embedded.mean(dim=1)
                scores.append(scored.cpu().numpy())
                embeddings.append(embedded.cpu().numpy())
                lengths += map(len, inputs)
        return np.concatenate(scores, dtype=np.float64), np.concatenate(embeddings, dtype=np.float64), np.array(lengths)

    def score(self, blocks: Iterable[np.ndarray]) -> float:
        scores, _, lengths = self.run(blocks)
        return float(np.average(scores, weights=lengths))


def _fold_batch_norm(network: Network) -> Network:
    for module in list(network.modules()):
        if isinstance(module, nn.Sequential):
            for index, (layer, following) in enumerate(pairwise(list(module))):
                if isinstance(layer, nn.Conv2d) and isinstance(following, nn.BatchNorm2d):
                    module[index], module[index + 1] = fuse_conv_bn_eval(layer, following), nn.Identity()
    return network
