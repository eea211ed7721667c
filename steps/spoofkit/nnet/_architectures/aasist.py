"""AASIST and AASIST-L (Jung et al. 2022), in the form that the released weights belong to.

64,600 samples → 70 band-pass filters → six residual blocks → 64 × 23 × 29
→ a spectral and a temporal graph → two branches of joint attention → 160 → 2
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.base._errors import SpoofkitError
from spoofkit.base._options import option
from spoofkit.nnet._layers import MaxPool
from spoofkit.nnet._losses import TwoClassOutput
from spoofkit.nnet._network import Network, too_small
from spoofkit.nnet._network_settings import NetworkSettings

_FILTERS, _TAPS, _RATE = 70, 129, 16000
_POOL = 3
_JOINT_SIZE = 32
_TILE = 170 * _POOL  # columns that are scored at once


class _Sizes(NamedTuple):
    channels: tuple[int, ...]
    node: int
    kept: tuple[float, float, float]  # the share of the spectral, the temporal and the joint nodes


_SIZES = {
    "full": _Sizes((32, 32, 64, 64, 64, 64), 64, (0.5, 0.7, 0.5)),
    "light": _Sizes((32, 32, 24, 24, 24, 24), 24, (0.4, 0.5, 0.7)),
}


def _band_passes() -> Tensor:
    """Taps × filters, with edges evenly spaced in mel."""
    top = 2595 * torch.log10(torch.tensor(1 + _RATE / 2 / 700, dtype=torch.float64))
    edges = 2 / _RATE * 700 * (10 ** (torch.linspace(0, 1, _FILTERS + 1, dtype=torch.float64) * top / 2595) - 1)
    low_passes = edges * torch.sinc(edges * (torch.arange(_TAPS) - _TAPS // 2)[:, None])
    return (low_passes.diff(dim=1) * torch.hamming_window(_TAPS, periodic=False)[:, None]).float()


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(
            nn.Conv2d(inputs, outputs, (2, 3), padding=(1, 1)),
            nn.BatchNorm2d(outputs),
            nn.SELU(inplace=True),
            nn.Conv2d(outputs, outputs, (2, 3), padding=(0, 1)),
        )
        self.shortcut = nn.Conv2d(inputs, outputs, (1, 3), padding=(0, 1)) if inputs != outputs else nn.Identity()
        self.pool = MaxPool((1, _POOL))

    def _whole(self, image: Tensor) -> Tensor:
        return self.pool(self.branch(image).add_(self.shortcut(image)))

    def forward(self, image: Tensor) -> Tensor:
        """A first block's maps are 66 MB each. Scoring takes them in tiles that stay in the processor's cache."""
        if self.training or torch.is_grad_enabled():
            return self._whole(image)
        tiles = []
        for start in range(0, image.shape[3] - _POOL + 1, _TILE):
            margin = min(start, _POOL)  # covers what the two convolutions see, and keeps the pooling's grid
            tile = image[..., start - margin : start + _TILE + _POOL].clone(memory_format=torch.channels_last)
            tiles.append(self._whole(tile)[..., margin // _POOL :][..., : _TILE // _POOL])
        return torch.cat(tiles, dim=3)


class Attention(nn.Module):
    """Updates each query from the nodes. `columns` vectors weigh the pairs, one for each kind of pair."""

    def __init__(self, inputs: int, outputs: int, temperature: float, columns: int = 1) -> None:
        super().__init__()
        self.temperature = temperature
        self.pair, self.attended, self.own = (nn.Linear(inputs, outputs) for _ in range(3))
        self.columns = nn.Parameter(torch.randn(outputs, columns) * (2 / (outputs + 1)) ** 0.5)

    def forward(self, queries: Tensor, nodes: Tensor, kinds: Tensor | None = None) -> Tensor:
        affinities = self.pair(queries[:, :, None] * nodes[:, None]).tanh() @ self.columns
        affinities = (affinities if kinds is None else affinities * kinds).sum(dim=3)
        return self.attended((affinities / self.temperature).softmax(dim=2) @ nodes) + self.own(queries)


class GraphLayer(nn.Module):
    def __init__(self, inputs: int, outputs: int, temperature: float, columns: int = 1) -> None:
        super().__init__()
        self.dropout = nn.Dropout(0.2)
        self.attention = Attention(inputs, outputs, temperature, columns)
        self.norm = nn.BatchNorm1d(outputs)

    def update(self, nodes: Tensor, kinds: Tensor | None = None) -> Tensor:
        return functional.selu(self.norm(self.attention(nodes, nodes, kinds).flatten(0, 1))).view(*nodes.shape[:2], -1)

    def forward(self, nodes: Tensor) -> Tensor:
        return self.update(self.dropout(nodes))


class JointLayer(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.temporal, self.spectral = nn.Linear(inputs, inputs), nn.Linear(inputs, inputs)
        self.graph = GraphLayer(inputs, _JOINT_SIZE, 100, columns=3)
        self.master = Attention(inputs, _JOINT_SIZE, 100)

    def forward(self, temporal: Tensor, spectral: Tensor, master: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        nodes, count = (
            self.graph.dropout(torch.cat([self.temporal(temporal), self.spectral(spectral)], 1)),
            temporal.shape[1],
        )
        is_spectral = (torch.arange(nodes.shape[1], device=nodes.device) >= count).long()
        updated = self.graph.update(nodes, functional.one_hot(is_spectral[:, None] + is_spectral, 3))
        return updated[:, :count], updated[:, count:], self.master(master, nodes)


class GraphPool(nn.Module):
    def __init__(self, size: int, share: float) -> None:
        super().__init__()
        self.share, self.dropout, self.relevance = share, nn.Dropout(0.3), nn.Linear(size, 1)

    def forward(self, nodes: Tensor) -> Tensor:
        relevance = self.relevance(self.dropout(nodes)).float().sigmoid()
        best = relevance.topk(max(1, int(self.share * nodes.shape[1])), dim=1).indices
        return (nodes * relevance).take_along_dim(best, dim=1)


class Branch(nn.Module):
    def __init__(self, size: int, share: float) -> None:
        super().__init__()
        self.master = nn.Parameter(torch.randn(1, 1, size))
        self.first, self.second = JointLayer(size), JointLayer(_JOINT_SIZE)
        self.temporal_pool, self.spectral_pool = GraphPool(_JOINT_SIZE, share), GraphPool(_JOINT_SIZE, share)
        self.dropout = nn.Dropout(0.2)

    def forward(self, temporal: Tensor, spectral: Tensor) -> list[Tensor]:
        temporal, spectral, master = self.first(temporal, spectral, self.master.expand(len(temporal), -1, -1))
        inputs = self.temporal_pool(temporal), self.spectral_pool(spectral), master
        return [self.dropout(old + change) for old, change in zip(inputs, self.second(*inputs), strict=True)]


class Aasist(Network):
    variant: str = option("full", "light is AASIST-L", choices=("full", "light"))

    def __init__(self, settings: NetworkSettings, rows: int) -> None:
        super().__init__(settings, rows)
        if rows != 1:
            raise SpoofkitError(
                f"aasist takes the waveform, not features of {rows} dimensions. Use --features=waveform."
            )
        sizes = _SIZES[self.variant]
        self.min_frames = _TAPS + settings.input_stride * _POOL ** (1 + len(sizes.channels))
        if settings.frames < self.min_frames:
            raise too_small(settings, rows)
        # The first two blocks do nearly all the work. Narrowing the others would save nothing, and starve the graphs.
        channels = [1, *map(settings.scaled, sizes.channels[:2]), *sizes.channels[2:]]
        self.filters = nn.Buffer(_band_passes(), persistent=False)
        self.stem = nn.Sequential(MaxPool(_POOL), nn.BatchNorm2d(1), nn.SELU(inplace=True))
        self.blocks = nn.Sequential(*map(Block, channels, channels[1:]))
        self.band_positions = nn.Parameter(torch.randn(1, _FILTERS // _POOL, channels[-1]))
        self.spectral, self.temporal = (
            nn.Sequential(GraphLayer(channels[-1], sizes.node, 2), GraphPool(sizes.node, share))
            for share in sizes.kept[:2]
        )
        self.branches = nn.ModuleList(Branch(sizes.node, sizes.kept[2]) for _ in range(2))
        self.dropout = nn.Dropout(settings.dropout)
        self.output = self.output_layer(5 * _JOINT_SIZE, softmax=True)

    def _bands(self, waveform: Tensor) -> Tensor:
        with torch.autocast(waveform.device.type, enabled=False):  # bfloat16 would keep 8 bits of each sample
            stretches = waveform.float().unfold(1, _TAPS, self.settings.input_stride).split(_POOL * _TILE, dim=1)
            tiles = [
                self.stem[0]((self.filters.T @ each.mT).abs_()[:, None]) for each in stretches if each.shape[1] >= _POOL
            ]
        return self.stem[1:](torch.cat(tiles, dim=3))

    def encode(self, features: Tensor) -> Tensor:
        maps = self.blocks(self._bands(features[:, 0])).abs()
        spectral = self.spectral(maps.amax(dim=3).mT + self.band_positions)
        temporal = self.temporal(maps.amax(dim=2).mT)
        temporal, spectral, master = map(torch.maximum, *(branch(temporal, spectral) for branch in self.branches))
        summaries = [part for nodes in (temporal, spectral) for part in (nodes.abs().amax(dim=1), nodes.mean(dim=1))]
        return self.dropout(torch.cat([*summaries, master[:, 0]], dim=1))

    def _score(self, embeddings: Tensor) -> Tensor:
        """The authors score with the bona fide output alone."""
        if not isinstance(self.output, TwoClassOutput):
            return super()._score(embeddings)
        return embeddings.float() @ self.output.weight[0] + self.output.bias[0]
