"""The CNN and bidirectional GRU of Lavrentyeva et al. 2017, table 2.

256 × 400 → 8 × 32 × 400 → one GRU for all 8 channels (8 × 2 × 16) → 512 → 256 → 1
"""

import math

from torch import Tensor, nn

from spoofkit.base.options import option
from spoofkit.nnet.layers import MaxFeatureMap, as_image, mfm_convolutions
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

# Kernel, channels after max-feature-map, pooling: Conv1, Conv2a, Conv2b, Conv3a, Conv3b.
_TABLE_2 = ((5, 8, True), (1, 8, False), (3, 16, True), (1, 16, False), (3, 8, True))
_GRU_UNITS = 16


class CnnRnn(Network):
    rnn_axis: str = option("time", "the text says time; the table fits frequency", choices=("time", "frequency"))

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        table = [(kernel, settings.scaled(channels), pooled) for kernel, channels, pooled in _TABLE_2]
        self.convolutions = mfm_convolutions(1, table, (2, 1), settings.input_stride)
        height, width = (math.ceil(length / settings.input_stride) for length in (feat_dim, settings.frames))
        if height < 8:
            raise too_small(settings, feat_dim)
        step_size = height // 8 if self.rnn_axis == "time" else width
        self.gru = nn.GRU(step_size, _GRU_UNITS, batch_first=True, bidirectional=True)
        fc4 = settings.scaled(512)
        fc5 = settings.scaled(256)
        self.dense = nn.Sequential(
            *(nn.Dropout(settings.dropout), nn.Linear(table[-1][1] * 2 * _GRU_UNITS, 2 * fc4), MaxFeatureMap()),
            *(nn.Linear(fc4, 2 * fc5), MaxFeatureMap()),
        )
        self.output = self.output_layer(fc5)
        self._xavier()

    def encode(self, features: Tensor) -> Tensor:
        channels = self.convolutions(as_image(features)).flatten(0, 1)
        sequences = channels.transpose(1, 2) if self.rnn_axis == "time" else channels
        _, last_states = self.gru(sequences)
        return self.dense(last_states.transpose(0, 1).reshape(len(features), -1))
