"""ID R&D's RawNet for replays (LRPD, ICASSP 2022), as its published program has it.

    48,000 samples → 80 × 16,000 → six residual blocks → 160 × 21 → means and variances (320) → 128 → 64 → 2

Its convolutions are one-dimensional. They are run on an image one row high, for which torch has faster kernels.
"""

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.nnet.layers import MaxPool
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

_CHANNELS = (80, 80, 80, 160, 160, 160, 160)  # of the stem, and after each block
_POOL = 3
_SQUEEZE = 16


def _convolution(inputs: int, outputs: int, kernel: int = 3, bias: bool = True) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, (1, kernel), padding=(0, kernel // 2), bias=bias)


def _statistics(maps: Tensor, axis: int) -> list[Tensor]:
    """The mean, the deviation and the maximum. torch's own deviation is several times as slow on a CPU."""
    mean = maps.mean(axis, keepdim=True)
    variance = (maps - mean).square().sum(axis, keepdim=True) / (maps.shape[axis] - 1)
    return [mean, variance.clamp(min=1e-20).sqrt(), maps.amax(axis, keepdim=True)]


class Attention(nn.Module):
    """A gate for each channel, and then one for each moment."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        hidden = max(1, channels // _SQUEEZE)
        self.channels = nn.Sequential(nn.Linear(3 * channels, hidden), nn.ReLU(), nn.Linear(hidden, channels))
        self.time = _convolution(3, 1, 7, bias=False)

    def forward(self, maps: Tensor) -> Tensor:
        over_time = torch.cat(_statistics(maps, 3), 1).flatten(1)
        channel_gates = self.channels(over_time).sigmoid().clamp(min=1e-6)
        maps = maps * channel_gates[..., None, None]
        over_channels = torch.cat(_statistics(maps, 1), 1)
        return maps * self.time(over_channels).sigmoid().clamp(min=1e-6)


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, is_first: bool) -> None:
        super().__init__()
        opening = () if is_first else (Attention(inputs), nn.BatchNorm2d(inputs), nn.LeakyReLU(inplace=True))
        self.opening = nn.Sequential(*opening)
        self.branch = nn.Sequential(
            _convolution(inputs, outputs),
            nn.BatchNorm2d(outputs),
            nn.LeakyReLU(inplace=True),
            _convolution(outputs, outputs),
        )
        self.shortcut = nn.Identity() if inputs == outputs else _convolution(inputs, outputs, 1)
        self.pool = nn.Sequential(MaxPool((1, _POOL)))

    def forward(self, maps: Tensor) -> Tensor:
        return self.pool(self.branch(self.opening(maps)).add_(self.shortcut(maps)))


class RawNet(Network):
    min_frames = 2 * _POOL ** len(_CHANNELS)

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if feat_dim != 1:
            raise SpoofkitError(
                f"rawnet takes the waveform, not features of {feat_dim} dimensions. Use --features=waveform."
            )
        if settings.frames < self.min_frames:
            raise too_small(settings, feat_dim)
        first, *others = channels = list(map(settings.scaled, _CHANNELS))
        self.stem = nn.Sequential(
            nn.Conv2d(1, first, (1, _POOL), (1, _POOL)), nn.BatchNorm2d(first), nn.ReLU(inplace=True)
        )
        self.blocks = nn.Sequential(*(Block(channels[n], size, n == 0) for n, size in enumerate(others)))
        self.head = nn.Sequential(
            *(nn.Linear(2 * channels[-1], 128), nn.BatchNorm1d(128), nn.ReLU()),
            *(nn.Linear(128, 64), nn.BatchNorm1d(64), nn.ReLU(), nn.Dropout(settings.dropout)),
        )
        self.output = self.output_layer(64, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        half_range = (features.amax(2, keepdim=True) - features.amin(2, keepdim=True)).clamp(min=1e-8) / 2
        normalised = (features - features.mean(2, keepdim=True)) / half_range
        maps = self.blocks(self.stem(normalised[:, None]))[:, :, 0]  # (batch, channels, time)
        return self.head(torch.cat([maps.mean(2), maps.var(2)], dim=1))
