"""What all networks share."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.tensors import Arrays
from spoofkit.nnet.loss import Labels, Loss, build_loss
from spoofkit.nnet.losses.cross_entropy import CrossEntropy
from spoofkit.nnet.settings import NetworkSettings


class Network(nn.Module):
    """The base of every architecture, ours or a user's own. docs/own_method.md has an example.

    A subclass takes the settings and `feat_dim`, the dimension of the features. It sets `self.output` from
    `output_layer`, defines `encode`, and declares any options of its own as class attributes, with `option`.
    """

    __all__ = ("min_frames", "input_layers", "encode", "output_layer", "forward")  # the rest is for our own code

    min_frames = 1
    output: nn.Module
    # `factory` sets the rest, before the constructor runs.
    input_layers: int = 1  # an encoder's layers that lie side by side in the features, the lowest first
    layer_width: int  # the dimensions of each
    has_whole_encoder = False  # the network then takes the waveform
    loss_module: Loss
    declared_options: Mapping[str, Any] = {}

    def __init__(self, settings: NetworkSettings, rows: int) -> None:
        super().__init__()
        self.settings = settings
        self.input_mean = nn.Buffer(torch.zeros(rows, 1))
        self.input_scale = nn.Buffer(torch.ones(rows, 1))
        self._tuned: nn.Module = nn.Identity()  # stored weights have this name

    @property
    def encoder_module(self) -> nn.Module:
        """The layers of a pretrained encoder that come before all else, or the identity."""
        return self._tuned

    def attach_encoder(self, module: nn.Module, is_whole: bool = False) -> None:
        self._tuned = module
        self.has_whole_encoder = is_whole

    def encode(self, features: Tensor) -> Tensor:
        """Embed (batch, feat_dim, frames) as (batch, size), or as (batch, frames, size) to score each frame."""
        raise NotImplementedError

    def output_layer(self, size: int, softmax: bool = False) -> nn.Module:
        """The layer from an embedding of this size to the score, as --loss needs it."""
        return build_loss(self.settings, self.declared_options, size, softmax)

    def forward(self, features: Tensor) -> Tensor:
        """Return the log odds of bona fide speech, (batch,) or (batch, frames), for (batch, feat_dim, frames)."""
        return self._log_odds(self._embed(features))

    def training_losses(self, forward: Callable[[Tensor], Tensor], features: Tensor, labels: Labels) -> Tensor:
        """Return (batch, frames) losses, or one. They go through `forward`, which a user may have overridden."""
        seen = [features]
        with self.loss_module.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            scores = forward(features)
        frames = scores.numel() // len(scores)  # where each has a score, each counts as an utterance
        if self.settings.frame_labels and scores.shape != labels.is_bonafide.shape:
            raise SpoofkitError(
                f"--frame-labels needs a score for each of the {features.shape[2]} frames, but "
                f"{self.settings.architecture} gives {frames}. Use ssl_frames or frame_dnn, or keep them in encode."
            )
        labels = labels.repeated(frames)
        with torch.autocast(scores.device.type, enabled=False):
            losses = self.loss_module.batch_losses(seen[-1].flatten(0, -2), scores.flatten(), labels)
        return losses.view(len(scores), frames) if losses.dim() else losses

    def standardise_features(self, features: Tensor) -> Tensor:
        return (features - self.input_mean) * self.input_scale if self.settings.standardise_input else features

    def _embed(self, features: Tensor) -> Tensor:
        return self.encode(self.standardise_features(self._tuned(features)))

    def _log_odds(self, embeddings: Tensor) -> Tensor:
        """What the loss sees."""
        with torch.autocast(embeddings.device.type, enabled=False):  # 16 bits are too coarse for a cosine near 1
            return self.output(embeddings.float()).squeeze(-1)

    def _score(self, embeddings: Tensor) -> Tensor:
        return self._log_odds(embeddings)

    def _bonafide_output(self, embeddings: Tensor) -> Tensor:
        """Score as several papers do: by the bona fide output alone. Under another loss there is only one output."""
        if not isinstance(self.output, CrossEntropy):
            return self._log_odds(embeddings)
        return embeddings.float() @ self.output.weight[0] + self.output.bias[0]

    def scores_and_embeddings(self, features: Tensor) -> list[Tensor]:
        """Return the scores, (batch,), the embeddings, (batch, size), and the log odds, (batch,).

        With --frame-labels, the scores and the log odds are (batch, frames).
        """
        return self.score_encoded(self._tuned(features))

    def score_encoded(self, features: Tensor) -> list[Tensor]:
        """As `scores_and_embeddings`, for what has passed `encoder_module`."""
        embeddings = self.encode(self.standardise_features(features))
        scores = self._score(embeddings)
        log_odds = self._log_odds(embeddings)
        if embeddings.dim() == 2:
            return [scores, embeddings, log_odds]
        if self.settings.frame_labels:
            return [scores, embeddings.mean(dim=1), log_odds]
        return [output.mean(dim=1) for output in (scores, embeddings, log_odds)]

    def _xavier(
        self, draw: Callable[[Tensor], Tensor] = nn.init.xavier_uniform_, kinds: Any = nn.Conv2d | nn.Linear
    ) -> None:
        for module in self.modules():
            if isinstance(module, kinds):
                draw(module.weight)
                if module.bias is not None:
                    nn.init.zeros_(module.bias)


def too_small(settings: NetworkSettings, feat_dim: int, remedy: str = "") -> SpoofkitError:
    return SpoofkitError(
        f"{settings.architecture} cannot take an input of {feat_dim} × {settings.frames}: "
        "its layers leave nothing of it. "
        f"Raise --frames or widen the band{remedy}."
    )


def state_as_arrays(network: nn.Module) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def load_weights(network: nn.Module, weights: Arrays, source: object, assign: bool = False) -> None:
    """With `assign`, the network takes the arrays themselves, so it may have been built on the meta device."""
    as_tensor = torch.from_numpy if assign else torch.tensor
    try:
        network.load_state_dict({name: as_tensor(array) for name, array in weights.items()}, assign=assign)
    except RuntimeError as error:
        raise SpoofkitError(
            f"the weights in {source} do not fit this network. Use the same config and --size as for that model."
        ) from error
