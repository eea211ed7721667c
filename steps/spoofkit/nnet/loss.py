"""What all losses share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import find_subclass, instantiate, load_module, plugin_errors, source_location
from spoofkit.nnet.network_settings import NetworkSettings


class Labels(NamedTuple):
    """One value for each embedding. The last two are there only if the loss `needs` them."""

    is_bonafide: Tensor
    attack: Tensor | None = None  # numbered from 1; 0 is bona fide
    speaker: Tensor | None = None  # numbered from 0


class Loss(nn.Module):
    """The base of every loss, ours or a user's own. docs/python.md has an example.

    It is the last layer of the network, so its parameters are trained and stored with it. A subclass takes `size`,
    that of an embedding, defines `score` and `loss`, and declares any options as class attributes, with `option`.
    """

    needs: tuple[str, ...] = ()  # "attack" and "speaker"
    num_attacks: int  # with bona fide speech as one, so that it can size a classifier
    num_speakers: int
    _softmax: bool  # the architecture's paper has two outputs

    def __init__(self, size: int) -> None:
        nn.Module.__init__(self)

    def score(self, embeddings: Tensor) -> Tensor:
        """Score embeddings, (batch, size), as (batch,). Bona fide is higher."""
        raise NotImplementedError

    def loss(self, embeddings: Tensor, labels: Labels) -> Tensor:
        """Return the loss of each embedding, (batch,), or one number for the batch."""
        raise NotImplementedError

    def forward(self, embeddings: Tensor) -> Tensor:
        place = source_location(self.score)
        flat = embeddings.flatten(0, -2)
        with plugin_errors(place):
            scores = self.score(flat)
        _check(scores, [(len(flat),), (len(flat), 1)], place, "score must give one number for each embedding")
        return scores.reshape(*embeddings.shape[:-1], 1)

    def _of_batch(self, embeddings: Tensor, scores: Tensor, labels: Labels) -> Tensor:
        place = source_location(self.loss)
        with plugin_errors(place):
            losses = self.loss(embeddings, labels)
        _check(losses, [(len(scores),), ()], place, "loss must give one number for each embedding, or one in all")
        return losses


class ScoreLoss(Loss):
    """A loss that follows from the scores alone, and so also serves a network with an output layer of its own."""

    def _of_scores(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        raise NotImplementedError

    def loss(self, embeddings: Tensor, labels: Labels) -> Tensor:
        return self._of_scores(self.score(embeddings), labels.is_bonafide)

    def _of_batch(self, embeddings: Tensor, scores: Tensor, labels: Labels) -> Tensor:
        return self._of_scores(scores, labels.is_bonafide)


def loss_class(settings: NetworkSettings) -> type[Loss]:
    kind = find_subclass(load_module(settings.loss, "spoofkit.nnet.losses"), Loss, "score", "loss")
    if not isinstance(kind.needs, tuple | list) or not set(kind.needs) <= set(Labels._fields[1:]):
        raise SpoofkitError(f'{settings.loss}: needs is {kind.needs!r}. Write needs = ("attack", "speaker"), or fewer.')
    return kind


def build_loss(settings: NetworkSettings, options: Mapping[str, Any], size: int, softmax: bool = False) -> Loss:
    counts = {"num_attacks": settings.num_attacks, "num_speakers": settings.num_speakers}
    loss = instantiate(loss_class(settings), options, size, _softmax=softmax, **counts)
    if "_parameters" not in vars(loss):
        raise SpoofkitError(
            f"{source_location(type(loss).__init__)}: call super().__init__(size) first. Fix your file."
        )
    return loss


def logistic_loss(scores: Tensor, is_bonafide: Tensor) -> Tensor:
    return nn.functional.softplus(torch.where(is_bonafide, -scores, scores))


def _check(result: object, shapes: list[tuple[int, ...]], place: str, rule: str) -> None:
    if not isinstance(result, Tensor) or not result.is_floating_point():
        given = f"a tensor of {result.dtype}" if isinstance(result, Tensor) else f"a {type(result).__name__}"
        raise SpoofkitError(f"{place}: {rule}, as a tensor of floats, but gave {given}. Fix your file.")
    if result.shape not in shapes:
        raise SpoofkitError(
            f"{place}: {rule}, but gave the shape {tuple(result.shape)} for {shapes[0][0]}. Fix your file."
        )
