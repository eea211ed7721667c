"""Samples that a program gives, held to the same checks as those of a file."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from spoofkit.audio.decoders import integer_full_scale
from spoofkit.audio.mixing import BLOCK_FRAMES, Downmix
from spoofkit.audio.reader import RATES, Stream, check_samples, errors_prefixed
from spoofkit.base.console import warn_once
from spoofkit.base.errors import SpoofkitError, safe_repr
from spoofkit.kaldi.datadir import AudioSource

ARRAY_NAME = "<array>"
_MOST_CHANNELS = 64


def valid_rate(rate: object) -> int:
    if not isinstance(rate, int | float | np.number) or not RATES[0] <= float(rate) <= RATES[-1] or float(rate) % 1:
        raise SpoofkitError(
            f"the rate must be a whole number of Hz from {RATES[0]} to {RATES[-1]}, not {safe_repr(rate)}. "
            "Give rate=16000, say."
        )
    return int(rate)


def _frames_by_channels(samples: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(samples)
    except (TypeError, ValueError, RuntimeError) as error:  # ragged lists, and tensors on a GPU or with gradients
        raise SpoofkitError("the samples are not a plain array of equal rows in memory. Give a NumPy array.") from error
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or array.ndim == 2 < _MOST_CHANNELS < min(array.shape):
        raise SpoofkitError(
            f"the samples are an array of {array.dtype} with the shape {array.shape}. Give numbers, as one channel or "
            "as frames by channels."
        )
    return array[:, None] if array.ndim == 1 else array.T if array.shape[0] < array.shape[1] else array


def stream_array(
    samples: ArrayLike, rate: object, warn: Callable[[str], None] = warn_once, channel: int | None = None
) -> Stream:
    """The longer axis is time. Integers of up to 32 bits are PCM of their type."""
    frames = _frames_by_channels(samples)
    valid = valid_rate(rate)

    def blocks() -> Iterator[np.ndarray]:
        with errors_prefixed(AudioSource(ARRAY_NAME, channel=channel), warn) as say:
            middle, scale = 0, 1
            if frames.dtype.kind != "f" and frames.itemsize <= 4:
                scale = 1 << 8 * frames.itemsize - 1
                middle = scale if frames.dtype.kind == "u" else 0
            elif frames.size:
                scale = integer_full_scale(max(-float(frames.min()), float(frames.max())), say)
            mix = Downmix(say, channel)
            starts = range(0, len(frames) if frames.size else 0, BLOCK_FRAMES)
            mixed = (mix((frames[at : at + BLOCK_FRAMES].astype(np.float32) - middle) / scale) for at in starts)
            yield from check_samples(mixed, valid, say)

    return Stream(valid, blocks())
