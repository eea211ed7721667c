"""Cross-entropy on a linear layer. With two outputs the score is their difference, which gives the softmax's loss."""

from torch import Tensor, nn

from spoofkit.nnet.loss import ScoreLoss, logistic_loss


class CrossEntropy(ScoreLoss, nn.Linear):
    def __init__(self, size: int) -> None:
        nn.Linear.__init__(self, size, 2 if self.has_two_outputs else 1)

    def score(self, embeddings: Tensor) -> Tensor:
        outputs = nn.functional.linear(embeddings, self.weight, self.bias)
        return outputs[:, 0] - outputs[:, 1] if self.has_two_outputs else outputs[:, 0]

    def score_losses(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        return logistic_loss(scores, is_bonafide)
