"""The one-class softmax of Zhang, Jiang and Duan. The score is the cosine to one learned direction."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.base.options import option
from spoofkit.nnet.loss import ScoreLoss


class OneClassSoftmax(ScoreLoss):
    one_class_scale: float = option(20.0, "multiplies the cosine", least=0)
    bonafide_margin: float = option(0.9, "the cosine above which bona fide speech is drawn", least=-1, most=1)
    spoof_margin: float = option(0.2, "the cosine below which spoofs are pushed", least=-1, most=1)

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.direction = nn.Parameter(torch.randn(size, 1) / size**0.5)

    def score(self, embeddings: Tensor) -> Tensor:
        return (functional.normalize(embeddings, dim=1) @ functional.normalize(self.direction, dim=0))[:, 0]

    def score_losses(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        shortfall = torch.where(is_bonafide, self.bonafide_margin - scores, scores - self.spoof_margin)
        return functional.softplus(self.one_class_scale * shortfall)
