"""Sensitive layer selection (SLS; Zhang, Wen and Hu 2024).

24 layers × 1024 × 201 → a gated sum of the layers → pooled to 67 × 341 → 1024 → 2
"""

from torch import Tensor, nn
from torch.nn import functional

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.nnet.layers import MaxPool, split_layers
from spoofkit.nnet.losses.cross_entropy import CrossEntropy
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings

_POOL = 3


class SslSls(Network):
    sls_frames: int = option(201, "the encoder's frames in one input; 64,600 samples give 201", least=3)
    sls_hidden: int = option(1024, "the size of the embedding", least=1)

    def __init__(self, settings: NetworkSettings, feat_dim: int) -> None:
        super().__init__(settings, feat_dim)
        self.gate = nn.Linear(self.layer_width, 1)
        self.stem = nn.Sequential(nn.BatchNorm2d(1), nn.SELU(), MaxPool(_POOL))
        pooled_size = (self.sls_frames // _POOL) * (self.layer_width // _POOL)
        self.hidden = nn.Sequential(nn.Dropout(settings.dropout), nn.Linear(pooled_size, self.sls_hidden), nn.SELU())
        self.output = self.output_layer(self.sls_hidden, softmax=True)

    def encode(self, features: Tensor) -> Tensor:
        if features.shape[2] != self.sls_frames:
            raise SpoofkitError(
                f"ssl_sls takes {self.sls_frames} frames, and got {features.shape[2]}. "
                "Make --sls-frames agree with --frames, and do not use --long-input=whole."
            )
        layers = split_layers(features, self.input_layers)
        gates = self.gate(layers.mean(dim=1, keepdim=True)).sigmoid()
        mixed = (gates * layers).sum(dim=2)  # (batch, frames, width)
        return self.hidden(self.stem(mixed[:, None]).flatten(1))

    def _log_odds(self, embeddings: Tensor) -> Tensor:
        """The authors pass the two outputs through a SELU too."""
        if not isinstance(self.output, CrossEntropy):
            return super()._log_odds(embeddings)
        outputs = functional.selu(functional.linear(embeddings, self.output.weight, self.output.bias).float())
        return outputs[:, 0] - outputs[:, 1]

    def _score(self, embeddings: Tensor) -> Tensor:
        """They score with the log probability of bona fide speech."""
        log_odds = self._log_odds(embeddings)
        return -functional.softplus(-log_odds) if isinstance(self.output, CrossEntropy) else log_odds
