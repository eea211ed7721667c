"""From channels and tracks at their own rates to one run of samples."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from spoofkit.audio.byte_ranges import Warn
from spoofkit.base.errors import DecodeError, QualityWarning

BLOCK_FRAMES = 1 << 18
CHANNELS_MIXED = "channels_mixed"
_CANCELLED = 0.25  # of the power that the mean of unrelated channels would have
_UNEXPLAINED = 0.01  # of a channel's power, by the loudest channel at any gain
# Of the loudest channel's power; and that of a few steps of 16 bits.
_FAINT_SHARE = 1e-4
_FAINT_POWER = 1e-8


def no_such_channel(channel: int, count: int) -> DecodeError:
    return DecodeError(f"has no channel {channel}: it has {count}, and they count from 0. Name one that it has.")


class Downmix:
    """One channel, or the mean of all. If that cancels them, those of opposite polarity are turned over first."""

    def __init__(self, warn: Warn, channel: int | None = None) -> None:
        self._warn = warn
        self._channel = channel
        self._start(0)

    def _start(self, channels: int) -> None:
        self._signs = np.ones(channels, np.float32)
        self._frames = 0
        self._recent, self._total = np.zeros((2, channels, channels))

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """Turn (frames, channels) into (frames,)."""
        if self._channel is not None:
            if self._channel >= block.shape[1]:
                raise no_such_channel(self._channel, block.shape[1])
            return block[:, self._channel]
        if block.shape[1] == 1:
            return block[:, 0]
        if len(self._signs) != block.shape[1]:
            self._start(block.shape[1])
        centred = block - block.mean(axis=0, dtype=np.float64)
        products = centred.T @ centred
        self._total = self._total + products
        self._frames += len(block)
        self._recent = recent = products + self._recent * max(0, 1 - len(block) / BLOCK_FRAMES)
        if self._signs @ recent @ self._signs < _CANCELLED * recent.trace():
            signs = np.where(recent[recent.diagonal().argmax()] < 0, -1, 1).astype(np.float32)
            self._signs = signs * signs[0]
            self._warn("has channels of opposite polarity, which would cancel out; they are mixed in phase")
        if self._differ():
            words = f"has {block.shape[1]} channels that differ; they are mixed, which can hide a spoof or fake one"
            self._warn(QualityWarning(f"{words}. Pick one with --channel (from Python, channel=)", CHANNELS_MIXED))
        return (block * self._signs).mean(axis=1)

    def _differ(self) -> bool:
        """Tell whether some channel is more than a scaled copy of the loudest."""
        powers = self._total.diagonal()
        unexplained = powers - self._total[powers.argmax()] ** 2 / (powers.max() + 1e-30)
        least = np.maximum(_UNEXPLAINED * powers, max(_FAINT_SHARE * powers.max(), _FAINT_POWER * self._frames))
        return bool((unexplained > least).any())


def resample(blocks: Iterable[np.ndarray], rate: int, wanted: int) -> Iterator[np.ndarray]:
    if rate == wanted:
        yield from blocks
        return
    import soxr

    resampler = soxr.ResampleStream(rate, wanted, 1, dtype="float32")
    for block in blocks:
        yield resampler.resample_chunk(np.ascontiguousarray(block))
    yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def stack_channels(tracks: Sequence[Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    """Turn mono tracks into blocks of (frames, tracks). A track that has ended is silent."""
    held = [np.zeros(0, np.float32) for _ in tracks]
    while True:
        for number, track in enumerate(tracks):
            while len(held[number]) < BLOCK_FRAMES and (block := next(track, None)) is not None:
                held[number] = np.concatenate([held[number], block])
        if not (length := min(BLOCK_FRAMES, max(map(len, held)))):
            return
        yield np.column_stack([np.pad(samples[:length], (0, max(0, length - len(samples)))) for samples in held])
        held = [samples[length:] for samples in held]


def drop_samples(blocks: Iterable[np.ndarray], count: int) -> Iterator[np.ndarray]:
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(0, count - len(block))
