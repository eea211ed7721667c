"""Steps 4 and 5 of the way of a recording: inputs of like length to batches, and those to a device. No torch here."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from spoofkit.base.errors import OutOfMemory
from spoofkit.base.streams import Raised, count_bytes, with_error_last

K = TypeVar("K")
T = TypeVar("T")
R = TypeVar("R")
_MOST_BYTES_OF_A_GROUP = 256 << 20
_FIRST_GROUP = 1 / 8  # of the usual size, so that the device soon has work and the user a first answer


class Budget(NamedTuple):
    """What a kind of device takes at once."""

    features: int  # values in a batch of features
    samples: int  # in a batch of waveforms
    encoder_values: int  # in a batch for a pretrained encoder, which makes 100 values of each sample
    padding: float  # the largest share of a batch, where the network has a mask
    group: int  # utterances that are sorted by length together


BUDGETS = {
    # A larger batch would only leave the processor's cache.
    "cpu": Budget(features=1 << 19, samples=1 << 19, encoder_values=1, padding=0.0, group=16),
    # 131 s of audio at 16 kHz.
    "cuda": Budget(features=1 << 23, samples=1 << 21, encoder_values=1 << 21, padding=0.15, group=256),
}


class Batcher(Generic[R]):
    """`forward` gives one result for each input, (frames, feat_dim). Only an encoder's may differ in length."""

    def __init__(self, forward: Callable[[list[np.ndarray]], Iterable[R]], device_type: str, has_encoder: bool) -> None:
        self._forward = forward
        self._budget = BUDGETS[device_type]
        self._has_encoder = has_encoder
        self._most_fitting = math.inf  # values, once a batch has not fitted into memory

    @property
    def group_size(self) -> int:
        """The utterances that are worth gathering for it."""
        return 1 if self._has_encoder and self._budget.encoder_values == 1 else self._budget.group

    def _most_values(self, feat_dim: int) -> float:
        budget = self._budget
        if self._has_encoder and (feat_dim == 1 or not budget.padding):
            return min(budget.encoder_values, self._most_fitting)
        return min(budget.samples if feat_dim == 1 else budget.features, self._most_fitting)

    def _may_share(self, lengths: Sequence[int], feat_dim: int) -> bool:
        padded = len(lengths) * max(lengths)
        most_padding = self._budget.padding if self._has_encoder else 0.0
        return padded * feat_dim <= self._most_values(feat_dim) and padded - sum(lengths) <= most_padding * padded

    def _run_batch(self, matrices: list[np.ndarray]) -> list[R]:
        try:
            return list(self._forward(matrices))
        except OutOfMemory:
            if len(matrices) == 1:
                raise
        # Only now has the exception let go of the tensors.
        self._most_fitting = min(self._most_fitting, len(matrices) * max(matrix.size for matrix in matrices) / 2)
        half = len(matrices) // 2
        return self._run_batch(matrices[:half]) + self._run_batch(matrices[half:])

    def run(self, inputs: Iterable[tuple[K, np.ndarray]]) -> Iterator[tuple[K, R]]:
        """Yield each input's key with its result, in their order. Neighbours share a batch."""
        keys: list[K] = []
        matrices: list[np.ndarray] = []
        for key, matrix in inputs:
            if matrices and not self._may_share([*map(len, matrices), len(matrix)], matrix.shape[1]):
                yield from zip(keys, self._run_batch(matrices), strict=True)
                keys = []
                matrices = []
            keys.append(key)
            matrices.append(matrix)
        if matrices:
            yield from zip(keys, self._run_batch(matrices), strict=True)


def by_length(predict: Callable[[list[T]], Iterable[R]], utterances: Sequence[T]) -> list[R]:
    """Return what `predict` gives each utterance. It gets the longest first, so that neighbours are alike."""
    order = sorted(range(len(utterances)), key=lambda index: -count_bytes(utterances[index]))
    results = dict(zip(order, predict([utterances[index] for index in order]), strict=True))
    return [results[index] for index in range(len(utterances))]


def in_groups(items: Iterable[T], size: int, count_of: Callable[[T], int] = lambda item: 1) -> Iterator[list[T]]:
    """Gather about `size` utterances at a time, in bounded memory. What came before an error is still yielded."""
    group: list[Any] = []
    count = 0
    held_bytes = 0
    wanted = max(1, int(_FIRST_GROUP * size))
    for item in with_error_last(items):
        if isinstance(item, Raised):
            yield from filter(None, [group])
            raise item.error
        group.append(item)
        count += max(1, count_of(item))
        held_bytes += count_bytes(item)
        if count >= wanted or held_bytes >= _MOST_BYTES_OF_A_GROUP:
            yield group
            group = []
            count = held_bytes = 0
            wanted = min(size, 2 * wanted)
    yield from filter(None, [group])
