"""How an audio classifier of the transformers library is given a recording."""

from collections.abc import Callable, Iterator

import numpy as np

from spoofkit.backends.backend import FeatureChunks
from spoofkit.base.streams import rechunk
from spoofkit.features.postprocess import windows
from spoofkit.features.settings import BLOCK_SECONDS


def _inputs(blocks: FeatureChunks, rate: int, most: int, full_length: bool) -> Iterator[np.ndarray]:
    for piece in rechunk(blocks, max(most, BLOCK_SECONDS * rate)):
        if most and not full_length:
            yield piece[:most]
            return
        yield from windows(piece, most, 0.5) if 0 < most < len(piece) else [piece]


def mean_embedding(
    embed: Callable[[np.ndarray], np.ndarray], blocks: FeatureChunks, rate: int, most: int, full_length: bool
) -> np.ndarray:
    """Average the embeddings of a recording's inputs, each (samples,). `most` is their longest, or 0 for any length."""
    pairs = [(embed(samples[:, 0]), len(samples)) for samples in _inputs(blocks, rate, most, full_length)]
    embeddings, lengths = zip(*pairs, strict=True)
    return np.average(embeddings, axis=0, weights=lengths)
