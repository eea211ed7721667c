"""How an audio classifier of the transformers library is given a recording."""

from collections.abc import Iterator

import numpy as np

from spoofkit.backends.backend import FeatureChunks
from spoofkit.base.streams import rechunk
from spoofkit.features.postprocess import windows
from spoofkit.features.settings import BLOCK_SECONDS


def classifier_inputs(rate: int, most: int, full_length: bool, blocks: FeatureChunks) -> Iterator[np.ndarray]:
    """Yield a recording's inputs, each (samples, 1). `most` is their longest, or 0 for any length."""
    for piece in rechunk(blocks, max(most, BLOCK_SECONDS * rate)):
        if most and not full_length:
            yield piece[:most]
            return
        yield from windows(piece, most, 0.5) if 0 < most < len(piece) else [piece]
