"""From channels and tracks at their own rates to one run of samples."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from spoofkit.audio._bytes import Warn

BLOCK_FRAMES = 1 << 18
_CANCELLED = 0.25  # of the power that the mean of unrelated channels would have


class Downmix:
    """The mean of the channels. If that cancels them, those of opposite polarity are turned over first."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._signs = warn, np.ones(0, np.float32)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if block.shape[1] == 1:
            return block[:, 0]
        if len(self._signs) != block.shape[1]:
            self._signs = np.ones(block.shape[1], np.float32)
        centred = block - block.mean(axis=0, dtype=np.float64)
        products = centred.T @ centred
        if self._signs @ products @ self._signs < _CANCELLED * products.trace():
            signs = np.where(products[products.diagonal().argmax()] < 0, -1, 1).astype(np.float32)
            self._signs = signs * signs[0]
            self._warn("has channels of opposite polarity, which would cancel out; they are mixed in phase")
        return (block * self._signs).mean(axis=1)


def resampled(blocks: Iterable[np.ndarray], rate: int, wanted: int) -> Iterator[np.ndarray]:
    if rate == wanted:
        yield from blocks
        return
    import soxr

    resampler = soxr.ResampleStream(rate, wanted, 1, dtype="float32")
    for block in blocks:
        yield resampler.resample_chunk(np.ascontiguousarray(block))
    yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def side_by_side(tracks: Sequence[Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    """Frames × tracks. One that has ended is silent."""
    held = [np.zeros(0, np.float32) for _ in tracks]
    while True:
        for number, track in enumerate(tracks):
            while len(held[number]) < BLOCK_FRAMES and (block := next(track, None)) is not None:
                held[number] = np.concatenate([held[number], block])
        if not (length := min(BLOCK_FRAMES, max(map(len, held)))):
            return
        yield np.column_stack([np.pad(each[:length], (0, max(0, length - len(each)))) for each in held])
        held = [each[length:] for each in held]


def skipping(blocks: Iterable[np.ndarray], count: int) -> Iterator[np.ndarray]:
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(0, count - len(block))
