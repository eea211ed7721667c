"""Streams of arrays, in pieces of bounded length."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")


def rechunk(blocks: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Yield pieces of `size` rows. The last takes the remainder too, so it has up to 2 × `size` - 1 rows.

    The pieces do not depend on how the input was cut, which is why stored and streamed features score alike.
    """
    held: list[np.ndarray] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        if count >= 2 * size:
            rows = concatenate_blocks(held)
            while len(rows) >= 2 * size:
                yield rows[:size]
                rows = rows[size:]
            held = [rows]
            count = len(rows)
    if count:
        yield concatenate_blocks(held)


def concatenate_blocks(blocks: Iterable[np.ndarray]) -> np.ndarray:
    listed = list(blocks)
    return listed[0] if len(listed) == 1 else np.concatenate(listed)


def split_into_batches(items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def count_bytes(held: object) -> int:
    """Count the bytes of the arrays in any nest of lists and tuples."""
    if isinstance(held, np.ndarray):
        return held.nbytes
    return sum(map(count_bytes, held)) if isinstance(held, list | tuple) else 0


class Raised(NamedTuple):
    error: Exception


def with_error_last(items: Iterable[T]) -> Iterator[T | Raised]:
    """Make the error that ends a stream its last item, so that one who reads ahead can raise it in its place."""
    try:
        yield from items
    except Exception as error:
        yield Raised(error)
