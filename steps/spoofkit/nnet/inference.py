"""The one path from an utterance's features to its scores and embeddings, in training and after it."""

import copy
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import groupby, pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from spoofkit.base.plugins import plugin_errors
from spoofkit.classic.vector_classifiers import VectorClassifier, fit_gaussians
from spoofkit.nnet.devices import explaining_memory_errors, inputs_on, to_device
from spoofkit.nnet.encoders.layers import Encoder
from spoofkit.nnet.network import Network
from spoofkit.nnet.precision import scoring_precision
from spoofkit.nnet.windows import BatchedInference, Outputs, Segmentation

_LARGE_LAYER_WEIGHTS = 1 << 18


def gaussian_back_end(outputs: Sequence[Outputs], is_bonafide: np.ndarray) -> VectorClassifier:
    of_windows = np.repeat(is_bonafide, [len(utterance.scores) for utterance in outputs])
    return fit_gaussians(np.concatenate([utterance.embeddings for utterance in outputs]), of_windows, shared=False)


class Inference(BatchedInference):
    """A frozen copy of a network, which shares its encoder. With `in_place`, the network itself is frozen."""

    def __init__(
        self,
        network: Network,
        device: torch.device,
        full_length: bool = False,
        in_place: bool = False,
        precision: str = "auto",
    ) -> None:
        encoder = network.encoder_module
        segmentation = Segmentation(network.settings, network.min_frames, network.has_whole_encoder, full_length)
        super().__init__(segmentation.inputs, device.type, isinstance(encoder, Encoder))
        self.scoring_run = network.settings.scoring_run
        self.device = device
        self._precision = precision
        frozen = (network if in_place else copy.deepcopy(network, {id(encoder): encoder})).eval()
        self.network = to_device(_fold_batch_norm(frozen), device)
        if in_place and network.has_whole_encoder and device.type == "cpu":
            _use_onednn(self.network)

    def tensor(self, inputs: list[np.ndarray]) -> Tensor:
        return torch.as_tensor(np.stack(inputs), dtype=torch.float32, device=self.device).transpose(1, 2)

    def _encode(self, inputs: list[np.ndarray]) -> list[Tensor]:
        """Return the inputs of the head, in order, as batches of one length each: (batch, feat_dim, frames)."""
        encoder = self.network.encoder_module
        if not isinstance(encoder, Encoder):
            return [self.tensor(inputs)]
        with scoring_precision(self.device, self._precision, is_encoder=True):
            encoded = encoder.encode_each(inputs_on(self.device, inputs))
        return [torch.cat(list(alike)).float() for _, alike in groupby(encoded, lambda features: features.shape[2])]

    def forward(self, inputs: list[np.ndarray]) -> Sequence[Iterable[np.ndarray]]:
        with plugin_errors(), explaining_memory_errors(), torch.inference_mode():
            batches = self._encode(inputs)
            with scoring_precision(self.device, self._precision, is_encoder=False):
                by_batch = list(map(self.network.score_encoded, batches))
            return [_rows_on_host(results) for results in zip(*by_batch, strict=True)]


def _rows_on_host(batches: Sequence[Tensor]) -> list[np.ndarray]:
    """Bring over the rows of tensors, each (batch, ...), in one copy."""
    parts = torch.cat([batch.flatten() for batch in batches]).cpu().double().split(list(map(torch.numel, batches)))
    return [row for part, batch in zip(parts, batches, strict=True) for row in part.view(batch.shape).numpy()]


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
