"""Output layers and their losses. A network's output is one score, higher for bona fide."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_ONE_CLASS_SCALE, _BONAFIDE_MARGIN, _SPOOF_MARGIN = 20.0, 0.9, 0.2


class TwoClassOutput(nn.Linear):
    """The log ratio of a two-way softmax. Binary cross-entropy on it equals the softmax's cross-entropy."""

    def __init__(self, size: int) -> None:
        super().__init__(size, 2)

    def forward(self, input: Tensor) -> Tensor:
        bonafide, spoof = super().forward(input).chunk(2, dim=-1)
        return bonafide - spoof


class CosineOutput(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.direction = nn.Parameter(torch.randn(size, 1) / size**0.5)

    def forward(self, embeddings: Tensor) -> Tensor:
        return functional.normalize(embeddings, dim=-1) @ functional.normalize(self.direction, dim=0)


def loss_of(kind: str, scores: Tensor, is_bonafide: Tensor, weights: Tensor | None = None) -> Tensor:
    """The mean over trials, and over frames where each has a score. `one_class` is Zhang, Jiang and Duan's."""
    if scores.dim() == 2:
        is_bonafide = is_bonafide[:, None]
    if kind == "one_class":
        shortfall = _ONE_CLASS_SCALE * torch.where(is_bonafide, _BONAFIDE_MARGIN - scores, scores - _SPOOF_MARGIN)
    else:
        shortfall = torch.where(is_bonafide, -scores, scores)
    losses = functional.softplus(shortfall)
    return (losses if weights is None else losses * weights.view_as(is_bonafide)).mean()
