"""A small residual CNN for fine-grained spectra; ours.

    rows × frames → four stages that halve frequency → every band kept apart → 128 → attentive statistics → 1

Where in the band a trace lies matters (a loudspeaker's low cut, a vocoder's top), so frequency is never averaged.
"""

import math

from torch import Tensor, nn

from spoofkit.nnet.layers import AttentiveStatistics, Residual, as_image
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings

_STAGES = ((16, 1), (32, 2), (32, 2), (64, 1))  # channels, stride in time
_FRAME_SIZE = 128


def _unit(inputs: int, outputs: int, kernel: int = 3, stride: tuple[int, int] = (1, 1)) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, padding=kernel // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class SpectralCnn(Network):
    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        self.stages = nn.Sequential()
        channels = 1
        for wanted, time_stride in _STAGES:
            size = settings.scaled(wanted)
            if channels == 1:
                self.stages.append(_unit(1, size, 5, (2, settings.input_stride)))
            else:
                self.stages.extend([_unit(channels, size, 3, (2, time_stride)), Residual(_unit(size, size))])
            channels = size
            feat_dim = math.ceil(feat_dim / 2)
        self.frame = nn.Sequential(
            nn.Dropout(settings.dropout),
            nn.Conv1d(channels * feat_dim, _FRAME_SIZE, 1, bias=False),
            nn.BatchNorm1d(_FRAME_SIZE),
            nn.ReLU(inplace=True),
        )
        self.pooling = AttentiveStatistics(_FRAME_SIZE)
        self.output = self.output_layer(2 * _FRAME_SIZE)

    def encode(self, features: Tensor) -> Tensor:
        return self.pooling(self.frame(self.stages(as_image(features)).flatten(1, 2)))
