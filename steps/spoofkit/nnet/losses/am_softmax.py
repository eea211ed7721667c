"""The additive-margin softmax of Wang et al., for two classes. The score is the difference of the two cosines."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.base.options import option
from spoofkit.nnet.loss import ScoreLoss


class AdditiveMarginSoftmax(ScoreLoss):
    am_scale: float = option(20.0, "multiplies the cosines", least=0)
    am_margin: float = option(0.9, "is taken from the cosine of the right class", least=0, most=2)

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.directions = nn.Parameter(torch.randn(size, 2) / size**0.5)

    def score(self, embeddings: Tensor) -> Tensor:
        cosines = functional.normalize(embeddings, dim=1) @ functional.normalize(self.directions, dim=0)
        return cosines[:, 0] - cosines[:, 1]

    def score_losses(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        return functional.softplus(self.am_scale * (self.am_margin - torch.where(is_bonafide, scores, -scores)))
