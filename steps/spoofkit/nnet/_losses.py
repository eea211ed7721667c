"""The form of a loss, and cross-entropy. A network's output is one score, higher for bona fide."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class TwoClassOutput(nn.Linear):
    """The log ratio of a two-way softmax. Binary cross-entropy on it equals the softmax's cross-entropy."""

    def __init__(self, size: int) -> None:
        super().__init__(size, 2)

    def forward(self, input: Tensor) -> Tensor:
        bonafide, spoof = super().forward(input).chunk(2, dim=-1)
        return bonafide - spoof


class Loss:
    """Cross-entropy. Another loss overrides the first two methods."""

    def output_layer(self, size: int, softmax: bool) -> nn.Module:
        return TwoClassOutput(size) if softmax else nn.Linear(size, 1)

    def of_each(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        return functional.softplus(torch.where(is_bonafide, -scores, scores))

    def __call__(self, scores: Tensor, is_bonafide: Tensor, weights: Tensor | None = None) -> Tensor:
        """The mean over trials, and over frames where each has a score."""
        is_bonafide = is_bonafide[:, None] if scores.dim() == 2 else is_bonafide
        losses = self.of_each(scores, is_bonafide)
        return (losses if weights is None else losses * weights.view_as(is_bonafide)).mean()
