"""AASIST and AASIST-L (Jung et al. 2022), in the form that the pretrained weights belong to.

64,600 samples → 70 band-pass filters → six residual blocks → 64 × 23 × 29
→ a spectral and a temporal graph → two branches of joint attention → 160 → 2
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.nnet.graph_attention import Block, GraphNetwork
from spoofkit.nnet.layers import MaxPool
from spoofkit.nnet.network import too_small
from spoofkit.nnet.settings import NetworkSettings

_FILTERS = 70
_TAPS = 129
_RATE = 16000
_POOL = 3
_TILE = 170 * _POOL  # columns that are scored at once


class _Sizes(NamedTuple):
    channels: tuple[int, ...]
    node: int
    kept: tuple[float, float, float]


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


class PooledBlock(Block):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs)
        self.pool = MaxPool((1, _POOL))

    def _whole(self, image: Tensor) -> Tensor:
        return self.pool(super().forward(image))

    def forward(self, image: Tensor) -> Tensor:
        """A first block's maps are 66 MB each. A CPU scores them in tiles that stay in its cache."""
        if image.device.type != "cpu" or self.training or torch.is_grad_enabled() or torch.compiler.is_exporting():
            return self._whole(image)
        tiles = []
        for start in range(0, image.shape[3] - _POOL + 1, _TILE):
            margin = min(start, _POOL)  # covers what the two convolutions see, and keeps the pooling's grid
            tile = image[..., start - margin : start + _TILE + _POOL].clone(memory_format=torch.channels_last)
            tiles.append(self._whole(tile)[..., margin // _POOL :][..., : _TILE // _POOL])
        return torch.cat(tiles, dim=3)


class Aasist(GraphNetwork):
    variant: str = option("full", "light is AASIST-L", choices=("full", "light"))

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if feat_dim != 1:
            raise SpoofkitError(
                f"aasist takes the waveform, not features of {feat_dim} dimensions. Use --features=waveform."
            )
        sizes = _SIZES[self.variant]
        self.min_frames = _TAPS + settings.input_stride * _POOL ** (1 + len(sizes.channels))
        if settings.frames < self.min_frames:
            raise too_small(settings, feat_dim)
        # The first two blocks do nearly all the work. Narrowing the others would save nothing, and starve the graphs.
        channels = [1, *map(settings.scaled, sizes.channels[:2]), *sizes.channels[2:]]
        with torch.device("cpu"):  # they are not stored, so they must be real even in a network on the meta device
            self.filters = nn.Buffer(_band_passes(), persistent=False)
        self.stem = nn.Sequential(MaxPool(_POOL), nn.BatchNorm2d(1), nn.SELU(inplace=True))
        self.blocks = nn.Sequential(*map(PooledBlock, channels, channels[1:]))
        self._add_graphs(_FILTERS // _POOL, channels[-1], sizes.node, sizes.kept)

    def _bands(self, waveform: Tensor) -> Tensor:
        with torch.autocast(waveform.device.type, enabled=False):  # bfloat16 would keep 8 bits of each sample
            frames = waveform.float().unfold(1, _TAPS, self.settings.input_stride)  # (batch, time, taps)
            tiles = []
            parts = frames.split(_POOL * _TILE, dim=1) if waveform.device.type == "cpu" else (frames,)
            for tile in parts:
                if tile.shape[1] >= _POOL:
                    magnitudes = (self.filters.T @ tile.mT).abs_()  # (batch, filters, time)
                    tiles.append(self.stem[0](magnitudes[:, None]))
        return self.stem[1:](torch.cat(tiles, dim=3))

    def encode(self, features: Tensor) -> Tensor:
        maps = self.blocks(self._bands(features[:, 0])).abs()
        return self._through_graphs(maps.amax(dim=3), maps.amax(dim=2))
