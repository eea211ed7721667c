"""The frame-level ResNet of Chen et al. 2017, figure 1.

11 spliced frames → 512 → four blocks of two layers with an identity shortcut → 2, for every frame
"""

from torch import nn

from spoofkit.nnet.architectures.frame_dnn import FrameDnn
from spoofkit.nnet.layers import Residual


class FrameResNet(FrameDnn):
    def upper_layers(self, size: int) -> list[nn.Module]:
        return [Residual(self.layer(size, size), self.layer(size, size)) for _ in range(4)]
