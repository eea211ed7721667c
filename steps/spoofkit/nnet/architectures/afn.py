"""The attentive filtering network and its dilated residual network (Lai et al. 2019, figures 2 and 3, table 1).

    S (257 × 1091) → U → φ → A;   A∘S + S → DRN → 32 × 4 × 6 → 32 → 1

The sizes of the `paper` geometry are those of the authors' published code. `compact` is ours: U halves the map at
each level, the dilated convolutions are padded, and time is pooled, so that any length works.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.base.options import option
from spoofkit.nnet.activations import make_activation
from spoofkit.nnet.layers import MaxPool, Residual, as_image
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

_U_DILATIONS = ((4, 8), (8, 16), (16, 32), (32, 64), (64, 128))
_U_SMALLEST_INPUT = (249, 745)
_DRN_MODULES = (((1, 2), 2), ((1, 2), 4), ((2, 2), 4), ((2, 2), 8), ((2, 2), 8))  # pooling, dilation
_COMPACT_POOLS = ((2, 2), (2, 2), (2, 2), (1, 1), (1, 1))
_NON_LINEARITIES: dict[str, Callable[[Tensor], Tensor]] = {
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "softmax_t": lambda logits: logits.softmax(dim=3),
    "softmax_f": lambda logits: logits.softmax(dim=2),
}


def _unit(inputs: int, outputs: int, dilation: tuple[int, int] = (1, 1), stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, padding=1, dilation=dilation)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class UNet(nn.Module):
    def __init__(self, settings: NetworkSettings, compact: bool, align_corners: bool) -> None:
        super().__init__()
        size = settings.scaled(16)
        self.compact = compact
        self.align_corners = align_corners
        self.stem = nn.Sequential(_unit(1, size, stride=settings.input_stride), _unit(size, size))
        levels = []
        for dilation in _U_DILATIONS:
            if self.compact:
                levels.append(nn.Sequential(MaxPool(2, ceil_mode=True), _unit(size, size)))
            else:
                stride = (1, 2) if dilation == _U_DILATIONS[-1] else (1, 1)
                levels.append(nn.Sequential(MaxPool(3, stride), _unit(size, size, dilation)))
        levels[-1].append(_unit(size, size))
        self.down = nn.ModuleList(levels)
        self.skips = nn.ModuleList(_unit(size, size) for _ in levels[:-1])
        self.up = nn.ModuleList(_unit(size, size) for _ in levels[:-1])
        self.to_logits = nn.Sequential(
            *(nn.BatchNorm2d(size), nn.ReLU(inplace=True), nn.Conv2d(size, 4, 1)),
            *(nn.BatchNorm2d(4), nn.ReLU(inplace=True), nn.Conv2d(4, 1, 1)),
        )

    def _resize(self, image: Tensor, like: Tensor) -> Tensor:
        if image.shape[2:] == like.shape[2:]:
            return image
        return functional.interpolate(image, like.shape[2:], mode="bilinear", align_corners=self.align_corners)

    def forward(self, spectrogram: Tensor) -> Tensor:
        image = self.stem(spectrogram)
        skipped = []
        for level, skip in zip(self.down, self.skips, strict=False):
            image = level(image)
            skipped.append(skip(image))
        image = self.down[-1](image)
        for unit in self.up:
            image = unit(self._resize(image, skipped[-1]) + skipped.pop())
        if self.compact:  # one channel is cheaper to enlarge than sixteen
            return self._resize(self.to_logits(image).float(), spectrogram)
        return self.to_logits(self._resize(image, spectrogram)).float()


class AttentiveFilteringNetwork(Network):
    attention: str = option(
        "sigmoid", "none is the plain DRN", choices=("none", "sigmoid", "tanh", "softmax_t", "softmax_f")
    )
    attention_residual: bool = option(True, "add the input to the filtered input")
    geometry: str = option("paper", "compact pads its convolutions and pools time", choices=("paper", "compact"))
    align_corners: bool = option(False, "enlarge the heatmap with the corners aligned, as the authors do")

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        self.compact = self.geometry == "compact"
        self.u = UNet(settings, self.compact, self.align_corners) if self.attention != "none" else None

        def activation() -> nn.Module:
            return nn.ReLU(inplace=True) if settings.activation == "relu" else make_activation(settings.activation)

        def residual_pair(norm: type, layer: Callable[[], nn.Module], size: int) -> nn.Module:
            return Residual(*(part for _ in range(2) for part in (norm(size), activation(), layer())))

        channels = settings.scaled(16)
        wide = settings.scaled(32)
        shape = [math.ceil(length / settings.input_stride) for length in (feat_dim, settings.frames)]
        if self.u and not self.compact and (shape[0] < _U_SMALLEST_INPUT[0] + 2 or shape[1] < _U_SMALLEST_INPUT[1]):
            raise too_small(settings, feat_dim, ", or use --geometry=compact")
        self.drn = nn.Sequential(nn.Conv2d(1, channels, 3, settings.input_stride, padding=1))
        for (pool, dilation), compact_pool in zip(_DRN_MODULES, _COMPACT_POOLS, strict=True):
            pool, padding = (compact_pool, dilation) if self.compact else (pool, 0)
            module = nn.Sequential(
                residual_pair(nn.BatchNorm2d, lambda size=channels: nn.Conv2d(size, size, 3, padding=1), channels),  # type: ignore[misc]
                MaxPool(pool, ceil_mode=self.compact),
                nn.Conv2d(channels, wide, 3, padding=padding, dilation=dilation),
            )
            self.drn.append(module)
            channels = wide
            if self.compact:
                shape = [math.ceil(length / step) for length, step in zip(shape, pool, strict=True)]
            else:
                shape = [length // step - 2 * dilation for length, step in zip(shape, pool, strict=True)]
            if min(shape) < 1:
                raise too_small(settings, feat_dim, ", or use --geometry=compact")
        self.classifier = nn.Sequential(
            nn.Dropout(settings.dropout),
            nn.Linear(wide * shape[0] * (1 if self.compact else shape[1]), 32),
            *(residual_pair(nn.BatchNorm1d, lambda: nn.Linear(32, 32), 32) for _ in range(2)),
            nn.BatchNorm1d(32),
            activation(),
        )
        self.output = self.output_layer(32)
        if self.compact:
            self._xavier()
        else:  # the authors' linear layers keep torch's own start
            self._xavier(nn.init.xavier_normal_, nn.Conv2d)

    def heatmap(self, features: Tensor) -> Tensor:
        """Return the heatmap A, (batch, 1, feat_dim, frames)."""
        assert self.u is not None
        return _NON_LINEARITIES[self.attention](self.u(as_image(features)))

    def encode(self, features: Tensor) -> Tensor:
        image = as_image(features)
        if self.u:
            filtered = self.heatmap(features) * image
            image = filtered + image if self.attention_residual else filtered
        maps = self.drn(image)
        return self.classifier((maps.mean(dim=3) if self.compact else maps).flatten(1))
