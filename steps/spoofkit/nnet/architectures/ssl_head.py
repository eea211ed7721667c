"""A head for a self-supervised model.

layers × hidden × frames → a learned weighted sum of the layers → 256 → attentive statistics → 128 → 1
"""

import torch
from torch import Tensor, nn

from spoofkit.base.options import option
from spoofkit.nnet.activations import make_activation
from spoofkit.nnet.layers import AttentiveStatistics, split_layers
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings


class SslHead(Network):
    input_layers: int = option(1, "layers side by side in the input; training sets it", least=1)

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        size = settings.scaled(256)
        embedding = settings.scaled(128)
        self.layer_logits = nn.Parameter(torch.zeros(self.input_layers))
        self.frame = nn.Sequential(
            nn.Dropout(settings.dropout),
            nn.Linear(self.layer_width, size),
            make_activation(settings.activation),
        )
        self.pooling = nn.Sequential(AttentiveStatistics(size), nn.Linear(2 * size, embedding))
        self.output = self.output_layer(embedding)

    def encode(self, features: Tensor) -> Tensor:
        layers = split_layers(features, self.input_layers)
        mixed = (layers * self.layer_logits.softmax(dim=0)[:, None]).sum(dim=2)
        return self.pooling(self.frame(mixed).transpose(1, 2))
