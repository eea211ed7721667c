"""Layers that several architectures use."""

from functools import reduce
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


class Residual(nn.Sequential):
    def forward(self, input: Tensor) -> Tensor:
        return input + super().forward(input)


class _MaxOfHalves(torch.autograd.Function):
    """torch.maximum's own gradient shares out ties through masks, and takes half of a light CNN's step on a CPU."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor) -> Tensor:
        ctx.save_for_backward(inputs)
        return torch.maximum(*inputs.chunk(2, dim=1))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        (inputs,) = ctx.saved_tensors
        result = torch.empty_like(inputs)
        to_first, to_second = result.chunk(2, dim=1)
        to_first.copy_(torch.ops.aten.threshold_backward(gradient, torch.sub(*inputs.chunk(2, dim=1)), 0))
        torch.sub(gradient, to_first, out=to_second)
        return result


class MaxFeatureMap(nn.Module):
    """The larger of each channel in the first half and its twin in the second."""

    def forward(self, inputs: Tensor) -> Tensor:
        return _MaxOfHalves.apply(inputs)


class MaxPool(nn.MaxPool2d):
    """Without gradients, as maxima of shifted views: torch's CPU kernel always works out the indices as well."""

    def forward(self, input: Tensor) -> Tensor:
        is_scoring_on_cpu = input.device.type == "cpu" and not torch.is_grad_enabled()
        if not is_scoring_on_cpu or self.ceil_mode or torch.compiler.is_exporting():
            return super().forward(input)
        kernels, strides = ((size, size) if isinstance(size, int) else size for size in (self.kernel_size, self.stride))
        for axis, kernel, stride in zip((2, 3), kernels, strides, strict=True):
            input = reduce(torch.maximum, input.unfold(axis, kernel, stride).unbind(-1))
        return input


def mfm_convolutions(
    channels: int, table: list[tuple[int, int, bool]], pool: tuple[int, int], stride: int
) -> nn.Sequential:
    """STC's stack. A row is the kernel size, the channels after max-feature-map, and whether pooling follows."""
    layers: list[nn.Module] = []
    for kernel, kept, pooled in table:
        layers.append(nn.Conv2d(channels, 2 * kept, kernel, stride, padding=kernel // 2))
        # Maxima commute, and pooling first leaves max-feature-map less to do.
        layers += [MaxPool(pool), MaxFeatureMap()] if pooled else [MaxFeatureMap()]
        channels, stride = kept, 1
    return nn.Sequential(*layers)


class AttentiveStatistics(nn.Module):
    """Weighted means and deviations, (batch, 2 · channels), of (batch, channels, frames) (Okabe 2018)."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.relevance = nn.Linear(channels, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        frames = inputs.transpose(1, 2)
        weights = self.relevance(frames).float().tanh().softmax(dim=1)
        frames = frames.float()
        mean = (weights * frames).sum(dim=1)
        variance = (weights * (frames - mean[:, None]).square()).sum(dim=1)
        return torch.cat([mean, (variance + 1e-5).sqrt()], dim=1)


def spliced_frames(features: Tensor, context: int) -> Tensor:
    """Turn (batch, feat_dim, frames) into one row for each frame, which holds it and its neighbours."""
    padded = functional.pad(features, (context, context), mode="replicate").transpose(1, 2)
    return padded.unfold(1, 2 * context + 1, 1).transpose(2, 3).flatten(2).flatten(0, 1)


def split_layers(features: Tensor, layers: int) -> Tensor:
    """Turn an encoder's features, (batch, layers · width, frames), into (batch, frames, layers, width)."""
    return features.transpose(1, 2).unflatten(2, (layers, -1))


def as_image(features: Tensor) -> Tensor:
    return features[:, None].contiguous()
