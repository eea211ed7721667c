"""The one-class softmax of Zhang, Jiang and Duan. The score is the cosine to one learned direction."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.nnet._losses import Loss

_SCALE, _BONAFIDE_MARGIN, _SPOOF_MARGIN = 20.0, 0.9, 0.2


class CosineOutput(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.direction = nn.Parameter(torch.randn(size, 1) / size**0.5)

    def forward(self, embeddings: Tensor) -> Tensor:
        return functional.normalize(embeddings, dim=-1) @ functional.normalize(self.direction, dim=0)


class OneClassSoftmax(Loss):
    def output_layer(self, size: int, softmax: bool) -> nn.Module:
        return CosineOutput(size)

    def of_each(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        return functional.softplus(_SCALE * torch.where(is_bonafide, _BONAFIDE_MARGIN - scores, scores - _SPOOF_MARGIN))
