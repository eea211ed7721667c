"""AASIST's graphs on a speech encoder (Tak et al. 2022).

hidden × frames → 128 × frames → pooled to 42 × frames / 3 → six residual blocks → 64 × 42 × frames / 3
→ attentive means over time and over rows → the graphs → 160 → 2
"""

from torch import Tensor, nn

from spoofkit.nnet.graph_attention import Block, GraphNetwork
from spoofkit.nnet.layers import MaxPool
from spoofkit.nnet.network import too_small
from spoofkit.nnet.settings import NetworkSettings

ROWS = 128
_POOL = 3
_CHANNELS = (1, 32, 32, 64, 64, 64, 64)


class SslAasist(GraphNetwork):
    min_frames = _POOL

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if settings.frames < _POOL:
            raise too_small(settings, feat_dim)
        channels = [1, *map(settings.scaled, _CHANNELS[1:])]
        size = channels[-1]
        self.projection: nn.Module = nn.Linear(feat_dim, ROWS)
        self.stem = nn.Sequential(MaxPool(_POOL), nn.BatchNorm2d(1), nn.SELU())
        self.blocks = nn.Sequential(*map(Block, channels, channels[1:]), nn.BatchNorm2d(size), nn.SELU())
        self.relevance = nn.Sequential(
            nn.Conv2d(size, 2 * size, 1), nn.SELU(), nn.BatchNorm2d(2 * size), nn.Conv2d(2 * size, size, 1)
        )
        self._add_graphs(ROWS // _POOL, size, _CHANNELS[-1], (0.5, 0.5, 0.5))

    def encode(self, features: Tensor) -> Tensor:
        maps = self.blocks(self.stem(self.projection(features.mT).mT[:, None]))
        relevance = self.relevance(maps)
        return self._through_graphs(*((maps * relevance.softmax(dim)).sum(dim) for dim in (3, 2)))
