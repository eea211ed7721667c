"""A short temporal head for an encoder, which scores every frame.

layers · hidden × frames → 128 → a bidirectional GRU of 2 × 64 → 1, for every frame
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
        self.temporal = nn.GRU(size, size // 2, batch_first=True, bidirectional=True)
        self.output = self.output_layer(size)

    def encode(self, features: Tensor) -> Tensor:
        return self.temporal(self.frame(features.transpose(1, 2)))[0]
