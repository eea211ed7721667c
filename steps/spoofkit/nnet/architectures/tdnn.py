"""The x-vector TDNN (Snyder et al. 2018) as the AReLU paper uses it.

    60 × L → 512 → 512 → 512 → 512 → 1500 × (L - 14) → attentive statistics (3000) → 256

`--activation` is the first and the last non-linearity, and both share its parameters. The others are ReLU.
"""

from torch import Tensor, nn

from spoofkit.base.options import option
from spoofkit.nnet.activations import make_activation
from spoofkit.nnet.layers import AttentiveStatistics
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

_LAYERS = ((512, 5, 1), (512, 3, 2), (512, 3, 3), (512, 1, 1), (1500, 1, 1))  # width, taps, dilation


class Tdnn(Network):
    activation_norm: bool = option(True, "batch norm before the first and the last activation")

    min_frames = 16

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if settings.frames < self.min_frames:
            raise too_small(settings, feat_dim)
        self.layers = nn.ModuleList()
        for index, (width, taps, dilation) in enumerate(_LAYERS):
            size = settings.scaled(width)
            layer = nn.Sequential(nn.Conv1d(feat_dim, size, taps, dilation=dilation))
            if 0 < index < len(_LAYERS) - 1:
                layer.extend([nn.BatchNorm1d(size), nn.ReLU(inplace=True)])
            elif self.activation_norm:
                layer.append(nn.BatchNorm1d(size))
            self.layers.append(layer)
            feat_dim = size
        self.activation = make_activation(settings.activation)
        size = settings.scaled(256)
        self.pooling = nn.Sequential(
            AttentiveStatistics(feat_dim), nn.Dropout(settings.dropout), nn.Linear(2 * feat_dim, size)
        )
        self.output = self.output_layer(size, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        first, *others = self.layers
        hidden = self.activation(first(features))
        for layer in others:
            hidden = layer(hidden)
        return self.pooling(self.activation(hidden))
