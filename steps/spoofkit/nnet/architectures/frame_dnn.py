"""The frame-level DNN of Chen et al. 2017, section 3.2.

11 spliced frames → three hidden layers of 512 → 2, for every frame
"""

from torch import Tensor, nn

from spoofkit.base.options import option
from spoofkit.nnet.activations import make_activation
from spoofkit.nnet.layers import spliced_frames
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings


class FrameDnn(Network):
    context: int = option(5, "frames spliced on at each side, also in frame_resnet", least=0)

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        size = settings.scaled(512)
        self.hidden = nn.Sequential(self.layer(feat_dim * (2 * self.context + 1), size), *self.upper_layers(size))
        self.output = self.output_layer(size, softmax=True)

    def layer(self, inputs: int, outputs: int) -> nn.Module:
        activation = make_activation(self.settings.activation)
        dropout = nn.Dropout(self.settings.dropout)
        return nn.Sequential(nn.Linear(inputs, outputs), nn.BatchNorm1d(outputs), activation, dropout)

    def upper_layers(self, size: int) -> list[nn.Module]:
        return [self.layer(size, size) for _ in range(2)]

    def encode(self, features: Tensor) -> Tensor:
        return self.hidden(spliced_frames(features, self.context)).unflatten(0, (len(features), -1))
