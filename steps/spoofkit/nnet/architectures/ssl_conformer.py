"""The head of DF Arena: a gated sum of the encoder's states, and the Conformer of Truong et al. 2024.

states × width × frames → width × frames → a class token → four blocks → that token (width) → 2
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.nnet.layers import split_layers
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings

_BLOCKS = 4
_HEADS = 4
_KERNEL = 31
_MOST_FRAMES = 10000


def _feed_forward(width: int) -> nn.Sequential:
    return nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 4 * width), nn.SiLU(), nn.Linear(4 * width, width))


def _sinusoids(width: int) -> Tensor:
    """Return a code for each position, (1, frames, width)."""
    angles = torch.arange(_MOST_FRAMES)[:, None] / 10000 ** (torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=2).flatten(1)[None]


class HeadTokenAttention(nn.Module):
    """Self-attention over (batch, 1 + frames, width), in which a summary of each head's channels is a token too."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.to_token = nn.Linear(width // _HEADS, width)
        self.token_norm = nn.LayerNorm(width // _HEADS)
        self.token_positions = nn.Parameter(torch.zeros(1, _HEADS, width))
        self.qkv = nn.Linear(width, 3 * width, bias=False)
        self.projection = nn.Linear(width, width)

    def forward(self, rows: Tensor) -> Tensor:
        tokens = self.to_token(rows.mean(dim=1).unflatten(1, (_HEADS, -1)))
        tokens = functional.gelu(self.token_norm(tokens.unflatten(2, (_HEADS, -1)))).flatten(2)
        rows = torch.cat([rows, tokens + self.token_positions], dim=1)
        queries, keys, values = self.qkv(rows).unflatten(2, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(queries, keys, values)
        rows = self.projection(attended.transpose(1, 2).flatten(2))
        frames = rows[:, 1:-_HEADS]
        class_row = rows[:, 0] + rows[:, -_HEADS:].mean(dim=1) + frames.mean(dim=1)
        return torch.cat([class_row[:, None], frames], dim=1)


class ConformerBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = _feed_forward(width)
        self.attention = nn.Sequential(nn.LayerNorm(width), HeadTokenAttention(width))
        self.convolution_norm = nn.LayerNorm(width)
        self.convolution = nn.Sequential(
            nn.Conv1d(width, 4 * width, 1),
            nn.GLU(dim=1),
            nn.Conv1d(2 * width, 2 * width, _KERNEL, padding=_KERNEL // 2, groups=2 * width),
            nn.BatchNorm1d(2 * width),
            nn.SiLU(),
            nn.Conv1d(2 * width, width, 1),
        )
        self.second = _feed_forward(width)
        self.norm = nn.LayerNorm(width)

    def forward(self, rows: Tensor) -> Tensor:
        rows = rows + self.first(rows) / 2
        rows = rows + self.attention(rows)
        rows = rows + self.convolution(self.convolution_norm(rows).mT).mT
        return self.norm(rows + self.second(rows) / 2)


class SslConformer(Network):
    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        width = self.layer_width
        self.relevance = nn.Linear(width, 1, bias=False)
        self.gate = nn.Linear(width, 1)
        self.stem = nn.Sequential(nn.BatchNorm2d(1), nn.SELU())
        self.positions = nn.Buffer(_sinusoids(width))
        self.class_token = nn.Parameter(torch.rand(1, width))
        self.blocks = nn.Sequential(*(ConformerBlock(width) for _ in range(_BLOCKS)))
        self.output = self.output_layer(width, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        states = split_layers(features, self.input_layers)
        pooled = (self.relevance(states).softmax(dim=1) * states).sum(dim=1, keepdim=True)
        mixed = (self.gate(pooled).sigmoid() * states).sum(dim=2)  # (batch, frames, width)
        frames = self.stem(mixed[:, None])[:, 0] + self.positions[:, : mixed.shape[1]]
        class_rows = self.class_token.expand(frames.shape[0], 1, -1)
        return self.blocks(torch.cat([class_rows, frames], dim=1))[:, 0]
