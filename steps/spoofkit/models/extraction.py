"""Step 3 of the way of a recording: from an utterance to a model's inputs. It needs no device, so workers run it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spoofkit.backends.backend import Backend
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.streams import count_bytes
from spoofkit.models.front_end import FrontEnd, Piece, Utterance
from spoofkit.models.stored_features import ListedUtterance

Inputs = Any  # what a model's extractor gives, and its `predict` takes
Hold = Callable[[Iterable[Piece]], Iterable[Piece]]  # `list`, or `iter` to extract only as the pieces are needed
MOST_HELD_BYTES = 32 << 20


class TooLong(Exception):
    """The inputs of an utterance are too large to be held, so it must be streamed."""


def hold_unless_too_long(pieces: Iterable[Piece]) -> list[Piece]:
    held = []
    held_bytes = 0
    for piece in pieces:
        if held_bytes > MOST_HELD_BYTES:
            raise TooLong
        held.append(piece)
        held_bytes += count_bytes(piece)
    return held


class Extractor:
    """The part of a model that holds no network. It can be pickled."""

    def __call__(self, utterance: Utterance, hold: Hold = list) -> Inputs:
        raise NotImplementedError


@dataclass
class SingleExtractor(Extractor):
    model_name: str
    front_end: FrontEnd
    feat_dim: int
    backend: Backend | None  # if neither it nor the front end needs a device, the inputs are the finished output

    def check(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for block in blocks:
            if block.shape[1] != self.feat_dim:
                raise SpoofkitError(
                    f"the features have {block.shape[1]} dimensions, but {self.model_name} takes {self.feat_dim}. "
                    "Give it the features that it was trained on, or a wav.scp."
                )
            yield block

    def __call__(self, utterance: Utterance, hold: Hold = list) -> Inputs:
        pieces = utterance.pieces(self.front_end)
        if self.backend is None:
            return hold(pieces)
        (output,) = self.backend.predict(map(self.check, self.front_end.encode([pieces])))
        return output


@dataclass
class FusionExtractor(Extractor):
    members: Sequence[Extractor]

    def __call__(self, utterance: Utterance, hold: Hold = list) -> Inputs:
        shared = utterance.decoded_once() if len(self.members) > 1 else utterance
        return [member(shared, hold) for member in self.members]


@dataclass
class PerValueExtractor(Extractor):
    """Gives an utterance's value in the table, and the inputs of the member for that value."""

    model_name: str
    table: str
    member_of: Mapping[str, Extractor]

    def __call__(self, utterance: Utterance, hold: Hold = list) -> Inputs:
        if not isinstance(utterance, ListedUtterance) or self.table not in utterance.values:
            raise SpoofkitError(
                f"{self.model_name} has a model for each value of {self.table}, so it needs that table. "
                "Give local/score.py a data directory that has it."
            )
        value = utterance.values[self.table]
        if value not in self.member_of:
            raise SpoofkitError(
                f"{self.table} gives {utterance.name} the value {value}, for which {self.model_name} has no model. "
                f"It has {summarise_list(list(self.member_of))}."
            )
        return value, self.member_of[value](utterance, hold)
