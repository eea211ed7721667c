"""ResNet-18 and SE-ResNet-18 of the AReLU paper (arXiv 2205.01528), table 1.

    60 × L → 16 × 18 × L → 64 × 18 → 128 × 9 → 256 × 5 → 512 × 3 → 256 × 1 → attentive statistics (512) → 256

`--activation` is the first and the last non-linearity, and both share its parameters. The others are ReLU.
"""

import math

from torch import Tensor, nn

from spoofkit.base.options import option
from spoofkit.nnet.activations import make_activation
from spoofkit.nnet.layers import AttentiveStatistics, as_image
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

_STAGES = ((64, 1), (128, 2), (256, 2), (512, 2))  # channels, stride
_SQUEEZE = 16


class SqueezeExcitation(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        squeezed = max(2, channels // _SQUEEZE)
        self.gate = nn.Sequential(nn.Linear(channels, squeezed), nn.ReLU(), nn.Linear(squeezed, channels), nn.Sigmoid())

    def forward(self, maps: Tensor) -> Tensor:
        return maps * self.gate(maps.mean(dim=(2, 3)))[:, :, None, None]


class PreActivationBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, excite: bool) -> None:
        super().__init__()
        self.entry = nn.Sequential(nn.BatchNorm2d(inputs), nn.ReLU(inplace=True))
        self.branch = nn.Sequential(
            nn.Conv2d(inputs, outputs, 3, stride, padding=1, bias=False),
            nn.BatchNorm2d(outputs),
            nn.ReLU(inplace=True),
            nn.Conv2d(outputs, outputs, 3, padding=1, bias=False),
            *([SqueezeExcitation(outputs)] if excite else []),
        )
        self.projection = (
            nn.Conv2d(inputs, outputs, 1, stride, bias=False) if (inputs, stride) != (outputs, 1) else None
        )

    def forward(self, maps: Tensor) -> Tensor:
        activated = self.entry(maps)
        return self.branch(activated) + (self.projection(activated) if self.projection else maps)


class ResNet18(Network):
    activation_norm: bool = option(True, "batch norm before the first and the last activation")
    squeeze_excitation: bool = option(False, "end each residual branch with squeeze-and-excitation")

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if feat_dim < 7:
            raise too_small(settings, feat_dim)
        norm = nn.BatchNorm2d if self.activation_norm else nn.Identity
        channels = 16
        height = (feat_dim - 7) // 3 + 1
        size = settings.scaled(256)
        self.first = nn.Sequential(nn.Conv2d(1, channels, (9, 3), (3, 1), padding=1, bias=False), norm(channels))
        self.activation = make_activation(settings.activation)
        self.stages = nn.Sequential()
        for wanted, stride in _STAGES:
            outputs = settings.scaled(wanted)
            excite = self.squeeze_excitation
            blocks = (
                PreActivationBlock(channels, outputs, stride, excite),
                PreActivationBlock(outputs, outputs, 1, excite),
            )
            self.stages.append(nn.Sequential(*blocks))
            channels = outputs
            height = math.ceil(height / stride)
        self.last = nn.Sequential(nn.Conv2d(channels, size, (height, 3), padding=(0, 1), bias=False), norm(size))
        self.pooling = nn.Sequential(AttentiveStatistics(size), nn.Dropout(settings.dropout), nn.Linear(2 * size, size))
        self.output = self.output_layer(size, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        maps = self.stages(self.activation(self.first(as_image(features))))
        return self.pooling(self.activation(self.last(maps)).squeeze(2))
