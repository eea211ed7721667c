"""The LCNN of the ASVspoof 2021 baseline (Wang and Yamagishi 2021), as its published program has it.

frames × 60 → 32 × frames/16 × 3 → two bidirectional LSTMs and a shortcut → the mean over time (96) → 1
"""

from torch import Tensor, nn

from spoofkit.nnet.layers import MaxFeatureMap, MaxPool, as_image
from spoofkit.nnet.network import Network, too_small
from spoofkit.nnet.settings import NetworkSettings

# Kernel, channels after max-feature-map, pooling, batch norm.
_TABLE = (
    (5, 32, True, False),
    (1, 32, False, True),
    (3, 48, True, True),
    (1, 48, False, True),
    (3, 64, True, False),
    (1, 64, False, True),
    (3, 32, False, True),
    (1, 32, False, True),
    (3, 32, True, False),
)


class LstmLightCnn(Network):
    min_frames = 16

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        if min(feat_dim, settings.frames) < self.min_frames:
            raise too_small(settings, feat_dim)
        self.convolutions = nn.Sequential()
        channels = 1
        for kernel, wanted, is_pooled, has_norm in _TABLE:
            kept = settings.scaled(wanted)
            # Maxima commute, and pooling first leaves max-feature-map less to do.
            layers: list[nn.Module] = [nn.Conv2d(channels, 2 * kept, kernel, padding=kernel // 2)]
            if is_pooled:
                layers.append(MaxPool(2))
            self.convolutions.append(nn.Sequential(*layers, MaxFeatureMap()))
            self.convolutions.append(nn.BatchNorm2d(kept, affine=False) if has_norm else nn.Identity())
            channels = kept
        size = channels * (feat_dim // 16)
        self.dropout = nn.Dropout(settings.dropout)
        self.lstm = nn.LSTM(size, size // 2, num_layers=2, batch_first=True, bidirectional=True)
        self.output = self.output_layer(size)

    def encode(self, features: Tensor) -> Tensor:
        steps = self.dropout(self.convolutions(as_image(features.mT))).transpose(1, 2).flatten(2)
        return (steps + self.lstm(steps)[0]).mean(dim=1)
