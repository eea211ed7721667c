"""The light CNN of Lavrentyeva et al. 2017, table 1.

864 × 400 → 16 × 27 × 12 → FC6 and MFM6 (32, the embedding) → FC7 (2)
"""

import math

from torch import Tensor, nn

from spoofkit.nnet.layers import MaxFeatureMap, as_image, mfm_convolutions
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

# Kernel, channels after max-feature-map, pooling.
_TABLE_1 = (
    (5, 16, True),  # Conv1
    (1, 16, False),  # Conv2a
    (3, 24, True),  # Conv2b
    (1, 24, False),  # Conv3a; the paper prints 32 for MFM3a, but half of 48 is 24
    (3, 32, True),  # Conv3b
    (1, 32, False),  # Conv4a
    (3, 16, True),  # Conv4b
    (1, 16, False),  # Conv5a
    (3, 16, True),  # Conv5b
)


class LightCnn(Network):
    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        table = [(kernel, settings.scaled(channels), pooled) for kernel, channels, pooled in _TABLE_1]
        self.convolutions = mfm_convolutions(1, table, (2, 2), settings.input_stride)
        height, width = (math.ceil(length / settings.input_stride) // 32 for length in (feat_dim, settings.frames))
        if not height * width:
            raise too_small(settings, feat_dim)
        self.fc6 = nn.Sequential(
            nn.Dropout(settings.dropout), nn.Linear(table[-1][1] * height * width, 64), MaxFeatureMap()
        )
        self.output = self.output_layer(32, softmax=True)
        self._xavier()

    def encode(self, features: Tensor) -> Tensor:
        return self.fc6(self.convolutions(as_image(features)).flatten(1))
