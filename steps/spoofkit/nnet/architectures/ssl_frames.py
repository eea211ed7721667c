"""A short temporal head for an encoder, which scores every frame.

feat_dim × frames → 128 → four residual convolutions of width 3, dilated by 1, 2, 4 and 8 → 1, for every frame

A score sees 31 frames. A GRU, which sees them all, did worse on attacks that were held out of training.
"""

from torch import Tensor, nn

from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings


class SslFrames(Network):
    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        size = settings.scaled(128)
        self.frame = nn.Sequential(
            nn.Dropout(settings.dropout),
            nn.Linear(feat_dim, size),
            nn.ReLU(),
            nn.Dropout(settings.dropout / 2),
        )
        self.temporal = nn.ModuleList(
            nn.Sequential(nn.Conv1d(size, size, 3, padding=step, dilation=step), nn.BatchNorm1d(size), nn.ReLU())
            for step in (1, 2, 4, 8)
        )
        self.output = self.output_layer(size)

    def encode(self, features: Tensor) -> Tensor:
        hidden = self.frame(features.transpose(1, 2)).transpose(1, 2)
        for layer in self.temporal:
            hidden = hidden + layer(hidden)
        return hidden.transpose(1, 2)
