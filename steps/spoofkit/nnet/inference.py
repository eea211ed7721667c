"""The one path from an utterance's features to its scores and embeddings, in training and after it."""

import copy
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from spoofkit.base.plugins import plugin_errors
from spoofkit.classic.vector_classifiers import VectorClassifier, fit_gaussians
from spoofkit.nnet.batched_inference import BatchedInference, Outputs, Segmentation
from spoofkit.nnet.devices import explaining_memory_errors, full_precision, to_device
from spoofkit.nnet.network import Network

_LARGE_LAYER_WEIGHTS = 1 << 18


def gaussian_back_end(outputs: Sequence[Outputs], is_bonafide: np.ndarray) -> VectorClassifier:
    of_windows = np.repeat(is_bonafide, [len(utterance.scores) for utterance in outputs])
    return fit_gaussians(np.concatenate([utterance.embeddings for utterance in outputs]), of_windows, shared=False)


class Inference(BatchedInference):
    """A frozen copy of a network. With `in_place`, the network itself is frozen, which saves its size in memory."""

    def __init__(
        self, network: Network, device: torch.device, full_length: bool = False, in_place: bool = False
    ) -> None:
        segmentation = Segmentation(network.settings, network.min_frames, network.has_whole_encoder, full_length)
        super().__init__(segmentation, device.type)
        self.device = device
        frozen = (network if in_place else copy.deepcopy(network)).eval()
        self.network = to_device(_fold_batch_norm(frozen), device)
        if network.has_whole_encoder and device.type == "cpu":
            _use_onednn(self.network)

    def tensor(self, inputs: list[np.ndarray]) -> Tensor:
        return torch.as_tensor(np.stack(inputs), dtype=torch.float32, device=self.device).transpose(1, 2)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        with plugin_errors(), explaining_memory_errors(), torch.inference_mode(), full_precision(self.device):
            return [result.cpu().double().numpy() for result in self.network.scores_and_embeddings(self.tensor(inputs))]


def _onednn_linear(layer: nn.Linear, inputs: Tensor) -> Tensor:
    if torch.compiler.is_exporting():
        return nn.Linear.forward(layer, inputs)
    return torch.ops.mkldnn._linear_pointwise(inputs.contiguous(), layer.weight, layer.bias, "none", [], "")


def _use_onednn(network: Network) -> None:
    """torch multiplies float32 matrices with MKL, which on AMD's processors with AVX-512 takes twice as long as oneDNN.

    With AVX2 alone, MKL is the faster by about an eighth.
    """
    if torch.backends.cpu.get_cpu_capability() == "AVX512" and hasattr(torch.ops.mkldnn, "_linear_pointwise"):
        for layer in network.modules():
            if type(layer) is nn.Linear and layer.weight.numel() >= _LARGE_LAYER_WEIGHTS:
                layer.forward = partial(_onednn_linear, layer)  # type: ignore[method-assign]


def _fold_batch_norm(network: Network) -> Network:
    for module in list(network.modules()):
        if isinstance(module, nn.Sequential):
            for index, (layer, following) in enumerate(pairwise(list(module))):
                if type(layer) is nn.Conv2d and type(following) is nn.BatchNorm2d and following.track_running_stats:
                    module[index] = fuse_conv_bn_eval(layer, following)
                    module[index + 1] = nn.Identity()
    return network
