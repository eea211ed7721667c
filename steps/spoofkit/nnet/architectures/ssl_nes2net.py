"""Nes2Net-X (Liu et al. 2025): Res2Net blocks, nested in a Res2Net over the encoder's channels.

1024 × frames → 8 groups of 128, of which 7 pass a block of 8 pieces of 16 → the mean over time → 2
"""

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings

_SCALE = 8  # groups in the network, and pieces in a block


def _pointwise(channels: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv1d(channels, channels, 1), nn.ReLU(), nn.BatchNorm1d(channels))


class NestedBlock(nn.Module):
    """Takes and gives (batch, channels, frames)."""

    def __init__(self, channels: int, se_ratio: int) -> None:
        super().__init__()
        size = channels // _SCALE
        squeezed = max(1, channels // se_ratio)
        self.first = _pointwise(channels)
        self.steps = nn.ModuleList()
        self.weights = nn.ParameterList()
        for count in range(2, _SCALE + 1):
            convolution = nn.Conv2d(size, size, (3, 1), dilation=(2, 1), padding=(2, 0))
            self.steps.append(nn.Sequential(convolution, nn.ReLU(), nn.BatchNorm2d(size)))
            self.weights.append(torch.full((count,), 1 / count))
        self.last = _pointwise(channels)
        self.gate = nn.Sequential(
            nn.Conv1d(channels, squeezed, 1), nn.ReLU(), nn.Conv1d(squeezed, channels, 1), nn.Sigmoid()
        )

    def forward(self, inputs: Tensor) -> Tensor:
        *pieces, kept = self.first(inputs).chunk(_SCALE, dim=1)
        stacked = kept[..., None]  # (batch, size, frames, pieces so far)
        outputs = []
        for piece, step, weights in zip(pieces, self.steps, self.weights, strict=True):
            stacked = step(torch.cat([stacked, piece[..., None]], dim=3))
            outputs.append((stacked * weights).sum(dim=3))
        branch = self.last(torch.cat([*outputs, kept], dim=1))
        return inputs + branch * self.gate(branch.mean(dim=2, keepdim=True))


class SslNes2net(Network):
    nes2net_se_ratio: int = option(1, "by how much squeeze-and-excitation narrows a block", least=1)

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if feat_dim % _SCALE**2:
            raise SpoofkitError(f"ssl_nes2net needs a multiple of 64 dimensions, not {feat_dim}. Use another encoder.")
        size = feat_dim // _SCALE
        self.blocks = nn.ModuleList(
            nn.Sequential(NestedBlock(size, self.nes2net_se_ratio), nn.ReLU(), nn.BatchNorm1d(size))
            for _ in range(_SCALE - 1)
        )
        self.norm = nn.BatchNorm1d(feat_dim)
        self.dropout = nn.Dropout(settings.dropout)
        self.output = self.output_layer(feat_dim, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        *groups, kept = features.chunk(_SCALE, dim=1)
        outputs: list[Tensor] = []
        for group, block in zip(groups, self.blocks, strict=True):
            outputs.append(block(group + outputs[-1] if outputs else group))
        return self.dropout(self.norm(torch.cat([*outputs, kept], dim=1)).relu().mean(dim=2))

    def _score(self, embeddings: Tensor) -> Tensor:
        return self._bonafide_output(embeddings)
