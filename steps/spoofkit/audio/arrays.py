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
    if isinstance(rate, int | float | np.number):
        is_whole = float(rate).is_integer()
        if is_whole and int(rate) in RATES:
            return int(rate)
    raise SpoofkitError(
        f"the rate must be a whole number of Hz from {RATES[0]} to {RATES[-1]}, not {safe_repr(rate)}. "
        "Give rate=16000, say."
    )


def frames_by_channels(samples: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(samples)
    except (TypeError, ValueError, RuntimeError) as error:  # ragged lists, and tensors on a GPU or with gradients
        raise SpoofkitError("the samples are not a plain array of equal rows in memory. Give a NumPy array.") from error
    is_numeric = array.dtype.kind in "fiu"
    if is_numeric and array.ndim == 1:
        return array[:, None]
    if is_numeric and array.ndim == 2 and min(array.shape) <= _MOST_CHANNELS:
        has_channels_first = array.shape[0] < array.shape[1]
        return array.T if has_channels_first else array
    raise SpoofkitError(
        f"the samples are an array of {array.dtype} with the shape {array.shape}. Give numbers, as one channel or "
        "as frames by channels."
    )


def _zero_and_full_scale(frames: np.ndarray, warn: Callable[[str], None]) -> tuple[int, int]:
    if frames.dtype.kind != "f" and frames.itemsize <= 4:
        full_scale = 2 ** (8 * frames.itemsize - 1)
        zero = full_scale if frames.dtype.kind == "u" else 0
        return zero, full_scale
    if not frames.size:
        return 0, 1
    peak = max(-float(frames.min()), float(frames.max()))
    return 0, integer_full_scale(peak, warn)


def stream_array(
    samples: ArrayLike, rate: object, warn: Callable[[str], None] = warn_once, channel: int | None = None
) -> Stream:
    """Stream an array of one or two axes, of which the longer is time. Integers of up to 32 bits are PCM."""
    frames = frames_by_channels(samples)
    checked_rate = valid_rate(rate)

    def blocks() -> Iterator[np.ndarray]:
        with errors_prefixed(AudioSource(ARRAY_NAME, channel=channel), warn) as warn_by_name:
            zero, full_scale = _zero_and_full_scale(frames, warn_by_name)
            downmix = Downmix(warn_by_name, channel)
            length = len(frames) if frames.size else 0
            raw = (frames[start : start + BLOCK_FRAMES] for start in range(0, length, BLOCK_FRAMES))
            mono = (downmix((block.astype(np.float32) - zero) / full_scale) for block in raw)
            yield from check_samples(mono, checked_rate, warn_by_name)

    return Stream(checked_rate, blocks())
