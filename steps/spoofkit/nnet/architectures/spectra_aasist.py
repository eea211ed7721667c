"""Spectra-AASIST: `ssl_aasist` with learned positions in time, pre-activation blocks and four branches.

width × frames → an MLP of 128 → magnitudes, pooled to 42 × frames / 3 → as in `ssl_aasist` → 160 → 2
"""

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.nnet.architectures.ssl_aasist import ROWS, SslAasist
from spoofkit.nnet.graph_attention import Block, HeterogeneousGraphAttention
from spoofkit.nnet.settings import NetworkSettings

_MOST_FRAMES = 400


class Bridge(nn.Module):
    """From (batch, frames, width) to magnitudes, (batch, frames, 128)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.mlp = nn.Sequential(nn.Linear(width, ROWS), nn.SELU(), nn.Dropout(0.1), nn.Linear(ROWS, ROWS))
        self.positions = nn.Parameter(0.02 * torch.randn(1, _MOST_FRAMES, ROWS))

    def forward(self, frames: Tensor) -> Tensor:
        if frames.shape[1] > _MOST_FRAMES:
            raise SpoofkitError(f"spectra_aasist takes at most {_MOST_FRAMES} frames. Use --long-input=windows.")
        return (self.mlp(frames) + self.positions[:, : frames.shape[1]]).abs()


class SpectraAasist(SslAasist):
    _branch_count = 4

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        self.projection = Bridge(feat_dim)
        _, *later_blocks = (block for block in self.blocks if isinstance(block, Block))
        for block in later_blocks:
            channels = block.branch[0].in_channels
            block.branch = nn.Sequential(nn.BatchNorm2d(channels), nn.SELU(), *block.branch)  # type: ignore[arg-type]
        for layer in self.modules():
            if isinstance(layer, HeterogeneousGraphAttention):
                layer.graph.activation = nn.Identity()
