"""What all networks share.

An architecture is one module in `_architectures` with `build(settings, rows) -> Network`, where `rows` is the
dimension of the features.
"""

import importlib

import torch
from torch import Tensor, nn

from spoofkit._errors import SpoofkitError
from spoofkit._tensors import Arrays
from spoofkit.nnet._losses import CosineOutput, TwoClassOutput
from spoofkit.nnet._settings import NetworkSettings


class Network(nn.Module):
    """Features (batch × rows × frames) to embeddings, and those to scores. Frame-level networks keep a time axis."""

    min_frames = 1
    output: nn.Module

    def __init__(self, settings: NetworkSettings, rows: int) -> None:
        super().__init__()
        self.settings = settings
        self.input_mean = nn.Buffer(torch.zeros(rows, 1))
        self.input_scale = nn.Buffer(torch.ones(rows, 1))

    def encode(self, features: Tensor) -> Tensor:
        raise NotImplementedError

    def standardise(self, features: Tensor) -> Tensor:
        return (features - self.input_mean) * self.input_scale if self.settings.standardise_input else features

    def embed(self, features: Tensor) -> Tensor:
        return self.encode(self.standardise(features))

    def score(self, embeddings: Tensor) -> Tensor:
        with torch.autocast(embeddings.device.type, enabled=False):  # 16 bits are too coarse for a cosine near 1
            return self.output(embeddings.float()).squeeze(-1)

    def forward(self, features: Tensor) -> Tensor:
        return self.score(self.embed(features))

    def output_layer(self, size: int, softmax: bool = False) -> nn.Module:
        if self.settings.loss == "one_class":
            return CosineOutput(size)
        return TwoClassOutput(size) if softmax else nn.Linear(size, 1)

    def xavier(self) -> None:
        for module in self.modules():
            if isinstance(module, nn.Conv2d | nn.Linear):
                nn.init.xavier_uniform_(module.weight)
                if module.bias is not None:
                    nn.init.zeros_(module.bias)


def build_network(settings: NetworkSettings, rows: int) -> Network:
    module = importlib.import_module(f"spoofkit.nnet._architectures.{settings.architecture}")
    return module.build(settings, rows)


def too_small(settings: NetworkSettings, rows: int, remedy: str = "") -> SpoofkitError:
    return SpoofkitError(
        f"{settings.architecture} cannot take an input of {rows} × {settings.frames}: its layers leave nothing of it. "
        f"Raise --frames or widen the band{remedy}."
    )


def weights_of(network: nn.Module) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def load_weights(network: nn.Module, weights: Arrays, source: object) -> None:
    try:
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise SpoofkitError(
            f"the weights in {source} do not fit this network. Use the same config and --size as for that model."
        ) from error
