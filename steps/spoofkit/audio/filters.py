"""Filtering samples, with NumPy alone, since scipy.signal takes half a second to import."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from spoofkit.audio.mixing import drop_samples

TELEPHONE_BAND = (300.0, 3400.0)
# 100 dB down within 50 Hz of an edge.
_HALF_FILTER_SECONDS = 0.032
_KAISER_BETA = 10.0


def _fft_size(length: int) -> int:
    """Return the least size of at least `length` that is a power of two times 1, 3 or 5."""
    sizes = []
    for factor in (1, 3, 5):
        exponent = (math.ceil(length / factor) - 1).bit_length()
        sizes.append(factor * 2**exponent)
    return min(sizes)


def convolve(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Convolve samples with an impulse response, and cut the result to the length of the samples."""
    size = _fft_size(len(samples) + len(response))
    spectrum = np.fft.rfft(samples, size) * np.fft.rfft(response.astype(samples.dtype), size)
    return np.fft.irfft(spectrum, size)[: len(samples)]


def band_pass(blocks: Iterable[np.ndarray], rate: int, low: float, high: float) -> Iterator[np.ndarray]:
    """Filter blocks to the band from `low` to `high` Hz. The output is in step with the input, and as long."""
    half = round(_HALF_FILTER_SECONDS * rate)
    time = np.arange(-half, half + 1) / rate
    ideal = 2 / rate * (high * np.sinc(2 * high * time) - low * np.sinc(2 * low * time))
    response = ideal * np.kaiser(len(time), _KAISER_BETA)

    def delayed() -> Iterator[np.ndarray]:
        held = np.zeros(2 * half, np.float32)
        for block in chain(blocks, [np.zeros(half, np.float32)]):
            held = np.concatenate([held[-2 * half :], block])
            yield convolve(held, response)[2 * half :]

    return drop_samples(delayed(), half)
