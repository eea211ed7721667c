"""The feature extractors of transformers as layers, so that an exported graph can hold them.

Each takes (1, samples). All that comes before the power spectrum is linear, and so is one convolution.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

_FRAME = 400
_HOP = 160


class _MelPower(nn.Module):
    """Gives (1, bands, frames). Row n of `framing` is what sample n of a frame becomes before the transform."""

    def __init__(self, framing: np.ndarray, fft_size: int, mel_filters: np.ndarray) -> None:
        super().__init__()
        spectra = np.fft.rfft(framing, fft_size).T  # (bins, samples of a frame)
        self.kernels = nn.Buffer(torch.tensor(np.concatenate([spectra.real, spectra.imag])[:, None]).float())
        self.filters = nn.Buffer(torch.tensor(mel_filters.T).float())

    def forward(self, samples: Tensor) -> Tensor:
        real, imaginary = functional.conv1d(samples[:, None], self.kernels, stride=_HOP).chunk(2, dim=1)
        return self.filters @ (real.square() + imaginary.square())


def _standardised(samples: Tensor) -> Tensor:
    centred = samples - samples.mean(dim=1, keepdim=True)
    return centred / (centred.square().mean(dim=1, keepdim=True) + 1e-7).sqrt()


class WhisperInput(nn.Module):
    """Gives (1, bands, frames). With `pads`, those of 30 s."""

    def __init__(self, extractor: Any, pads: bool) -> None:
        super().__init__()
        self.power = _MelPower(np.diag(np.hanning(_FRAME + 1)[:-1]), _FRAME, extractor.mel_filters)
        self._length = extractor.n_samples if pads else 0

    def forward(self, samples: Tensor) -> Tensor:
        if self._length:
            samples = functional.pad(samples, (0, self._length))[:, : self._length]
        padded = functional.pad(samples[:, None], (_FRAME // 2, _FRAME // 2), mode="reflect")[:, 0]
        levels = self.power(padded)[:, :, :-1].clamp(min=1e-10).log10()
        return (torch.maximum(levels, levels.amax(dim=(1, 2), keepdim=True) - 8) + 4) / 4


class AstInput(nn.Module):
    """Kaldi's filter bank, as (1, frames, bands) of a fixed length."""

    def __init__(self, extractor: Any) -> None:
        from transformers.audio_utils import mel_filter_bank

        super().__init__()
        centred = np.eye(_FRAME) - 1 / _FRAME
        emphasised = centred - 0.97 * np.column_stack([centred[:, 0], centred[:, :-1]])
        rate = extractor.sampling_rate
        filters = mel_filter_bank(
            257, extractor.num_mel_bins, 20, rate // 2, rate, mel_scale="kaldi", triangularize_in_mel_space=True
        )
        self.power = _MelPower(emphasised * np.hanning(_FRAME), 512, filters)
        self._frames = extractor.max_length
        self._shift: float = extractor.mean if extractor.do_normalize else 0.0
        self._scale: float = 2 * extractor.std if extractor.do_normalize else 1.0

    def forward(self, samples: Tensor) -> Tensor:
        levels = self.power(samples).clamp(min=torch.finfo(torch.float32).eps).log()
        return (functional.pad(levels, (0, self._frames))[:, :, : self._frames].mT - self._shift) / self._scale


class Wav2vecInput(nn.Module):
    def __init__(self, extractor: Any) -> None:
        super().__init__()
        self._normalises = extractor.do_normalize

    def forward(self, samples: Tensor) -> Tensor:
        return _standardised(samples) if self._normalises else samples


def input_layer(extractor: Any) -> nn.Module:
    """Return the layer that does what a classifier's feature extractor does."""
    if hasattr(extractor, "n_samples"):
        return WhisperInput(extractor, pads=True)
    return AstInput(extractor) if hasattr(extractor, "num_mel_bins") else Wav2vecInput(extractor)
