"""What all losses share."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import find_subclass, instantiate, load_module, plugin_errors, source_location
from spoofkit.nnet.settings import NetworkSettings


class _BasicLabels(NamedTuple):
    is_bonafide: Tensor
    attack: Tensor | None = None  # numbered from 1; 0 is bona fide
    speaker: Tensor | None = None  # numbered from 0


class Labels(_BasicLabels):
    """One value for each embedding, (batch,). Each table that the loss `needs` is an attribute, numbered from 0."""

    epoch = 1  # counted from 1
    progress = 0.0  # the share of the training's steps that are done, from 0 to 1

    @classmethod
    def of(cls, tables: Mapping[str, Tensor], epoch: int, progress: float) -> "Labels":
        labels = cls(**{name: values for name, values in tables.items() if name in cls._fields})
        vars(labels).update({name: values for name, values in tables.items() if name not in cls._fields})
        vars(labels).update(epoch=epoch, progress=progress)
        return labels

    def repeated(self, times: int) -> "Labels":
        """Return one value for each frame. A table is (batch,), or has one for each already, (batch, times)."""
        named = {name: values for name, values in (self._asdict() | vars(self)).items() if isinstance(values, Tensor)}
        tables = {name: values.view(len(values), -1).expand(-1, times).flatten() for name, values in named.items()}
        return Labels.of(tables, self.epoch, self.progress)


class Loss(nn.Module):
    """The base of every loss, ours or a user's own. docs/own_method.md has an example.

    It is the last layer of the network, so its parameters are trained and stored with it. A subclass takes `size`,
    that of an embedding, defines `score` and `loss`, and declares any options as class attributes, with `option`.
    """

    __all__ = ("needs", "score", "loss", "forward")  # the rest is for our own code

    needs: tuple[str, ...] = ()  # "attack", "speaker", "corpus", or any NAME of a table utt2NAME
    label_counts: dict[str, int]  # the number of values of each of those
    num_attacks: int  # with bona fide speech as one, so that it can size a classifier
    num_speakers: int
    latest_terms: Mapping[str, Tensor] = {}  # the mean of each named term of the latest batch
    has_two_outputs: bool  # the architecture's paper has two outputs

    def __init__(self, size: int) -> None:
        nn.Module.__init__(self)

    def score(self, embeddings: Tensor) -> Tensor:
        """Score embeddings, (batch, size), as (batch,). Bona fide is higher."""
        raise NotImplementedError

    def loss(self, embeddings: Tensor, labels: Labels) -> Tensor | Mapping[str, Tensor]:
        """Return the loss of each embedding, (batch,), or one number. A dictionary of such terms is summed."""
        raise NotImplementedError

    def forward(self, embeddings: Tensor) -> Tensor:
        """Apply `score` to embeddings, (..., size), and return (..., 1)."""
        place = source_location(self.score)
        flat = embeddings.flatten(0, -2)
        with plugin_errors(place):
            scores = self.score(flat)
        count = flat.shape[0]  # `len` would fix it in an exported graph
        _check(scores, [(count,), (count, 1)], place, "score must give one number for each embedding")
        return scores.reshape(*embeddings.shape[:-1], 1)

    def batch_losses(self, embeddings: Tensor, scores: Tensor, labels: Labels) -> Tensor:
        place = source_location(self.loss)
        with plugin_errors(place):
            losses = self.loss(embeddings, labels)
        terms: dict[str, Any] = dict(losses) if isinstance(losses, Mapping) and losses else {"": losses}
        for term in terms.values():
            _check(term, [(len(scores),), ()], place, "loss must give one number for each embedding, or one in all")
        self.latest_terms = {str(name): term.detach().mean() for name, term in terms.items() if name}
        return reduce(torch.add, terms.values())


class ScoreLoss(Loss):
    """A loss that follows from the scores alone, and so also serves a network with an output layer of its own."""

    def score_losses(self, scores: Tensor, is_bonafide: Tensor) -> Tensor:
        raise NotImplementedError

    def loss(self, embeddings: Tensor, labels: Labels) -> Tensor:
        return self.score_losses(self.score(embeddings), labels.is_bonafide)

    def batch_losses(self, embeddings: Tensor, scores: Tensor, labels: Labels) -> Tensor:
        return self.score_losses(scores, labels.is_bonafide)


def loss_class(settings: NetworkSettings) -> type[Loss]:
    kind = find_subclass(load_module(settings.loss, "spoofkit.nnet.losses"), Loss, "score", "loss")
    is_listed = isinstance(kind.needs, tuple | list) and all(isinstance(name, str) for name in kind.needs)
    if not is_listed or {"is_bonafide", "epoch", "progress"} & set(kind.needs):
        raise SpoofkitError(
            f'{settings.loss}: needs is {kind.needs!r}. Name tables, as in needs = ("attack", "codec").'
        )
    return kind


def build_loss(settings: NetworkSettings, options: Mapping[str, Any], size: int, softmax: bool = False) -> Loss:
    counts = {"num_attacks": settings.num_attacks, "num_speakers": settings.num_speakers}
    kind = loss_class(settings)
    pairs = (word.rpartition(":") for word in settings.label_counts.split("+") if word)
    known = {"attack": settings.num_attacks, "speaker": settings.num_speakers}
    known |= {name: int(count) for name, _, count in pairs}
    label_counts = {name: known.get(name, 0) for name in kind.needs}
    loss = instantiate(kind, options, size, has_two_outputs=softmax, label_counts=label_counts, **counts)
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
