"""The head of AntiDeepfake (Ge et al. 2025).

width × frames → the mean over time → 2
"""

from torch import Tensor

from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings


class SslMean(Network):
    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        self.output = self.output_layer(feat_dim, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        return features.mean(dim=2)
