"""Making several processes compute what one would on the whole batch.

Averaging the gradients is not enough: batch norm takes statistics over the batch, and dropout and RReLU draw their
noise for it. torch's SyncBatchNorm runs only on a GPU, where our tests cannot follow, so this one serves both.
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor, distributed, nn
from torch.nn import functional

_BatchNorm = nn.BatchNorm1d | nn.BatchNorm2d | nn.BatchNorm3d
_Dropout = nn.Dropout | nn.Dropout1d | nn.Dropout2d | nn.Dropout3d | nn.AlphaDropout | nn.FeatureAlphaDropout


def convert_sync_batchnorm(network: nn.Module, places: range, batch_size: int) -> None:
    """`places` are this process's examples in each batch. The weights keep their names."""
    for module in network.modules():
        if isinstance(module, _BatchNorm):
            module.forward = partial(_normalise, module, len(places) / batch_size)  # type: ignore[method-assign]
        elif isinstance(module, nn.RReLU) or (isinstance(module, _Dropout) and module.p):
            module.forward = partial(_draw_for_all, module, places, batch_size)  # type: ignore[method-assign]


def _all_reduce(values: Tensor) -> Tensor:
    distributed.all_reduce(values)
    return values


def _other_axes(inputs: Tensor) -> list[int]:
    return [0, *range(2, inputs.dim())]


class _Normalise(torch.autograd.Function):
    """Batch norm with given statistics, and the gradient that it has when they are those of all processes."""

    @staticmethod
    def forward(
        ctx: Any, inputs: Tensor, weight: Tensor, bias: Tensor, mean: Tensor, variance: Tensor, eps: float, count: float
    ) -> Tensor:
        ctx.save_for_backward(inputs, weight, mean, (variance + eps).rsqrt())
        ctx.count = count
        return functional.batch_norm(inputs, mean, variance, weight, bias, eps=eps)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        inputs, weight, mean, scale = ctx.saved_tensors
        axes = _other_axes(inputs)
        shape = (-1, *[1] * (inputs.dim() - 2))
        gradient = gradient.to(mean.dtype)
        standard = (inputs - mean.view(shape)) * scale.view(shape)
        of_bias = gradient.sum(axes)
        of_weight = (gradient * standard).sum(axes)
        shift, tilt = _all_reduce(torch.stack([of_bias, of_weight])) / ctx.count
        of_inputs = (gradient - shift.view(shape) - standard * tilt.view(shape)) * (weight * scale).view(shape)
        return of_inputs.to(inputs.dtype), of_weight, of_bias, None, None, None, None


def _normalise(norm: Any, share: float, inputs: Tensor) -> Tensor:
    if not norm.training:
        return type(norm).forward(norm, inputs)
    count = inputs.numel() / inputs.shape[1] / share
    ones = inputs.new_ones(inputs.shape[1], dtype=torch.promote_types(inputs.dtype, torch.float32))
    weight = ones if norm.weight is None else norm.weight
    bias = 0 * ones if norm.bias is None else norm.bias
    with torch.no_grad():
        variance, mean = torch.var_mean(inputs.to(weight.dtype), _other_axes(inputs), correction=0)
        mean, square = _all_reduce(share * torch.stack([mean.double(), variance + mean.double().square()]))
        variance = (square - mean.square()).clamp(min=0).to(variance.dtype)
        mean = mean.to(variance.dtype)
        if norm.track_running_stats:
            norm.num_batches_tracked += 1
            momentum = 1 / float(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
            norm.running_mean.lerp_(mean, momentum)
            norm.running_var.lerp_(variance * (count / (count - 1)), momentum)
    return _Normalise.apply(inputs, weight, bias, mean, variance, norm.eps, count)


def _draw_for_all(layer: Any, places: range, batch_size: int, inputs: Tensor) -> Tensor:
    """Every process has the same seed, draws the noise of the whole batch, and keeps its own part."""
    if not layer.training:
        return type(layer).forward(layer, inputs)
    rows_per_example = len(inputs) // len(places)  # a frame-level network has a row for each frame
    own_rows = slice(places.start * rows_per_example, places.stop * rows_per_example)
    whole = inputs.new_zeros(batch_size * rows_per_example, *inputs.shape[1:])
    if isinstance(layer, nn.RReLU):  # it draws only for negative inputs, so it needs those of the others
        whole[own_rows] = inputs.detach()
        _all_reduce(whole)
    whole[own_rows] = inputs
    return type(layer).forward(layer, whole)[own_rows]
