"""What a pretrained encoder is given, and its exported form. No torch here."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spoofkit.audio.mixing import resample
from spoofkit.base.onnx_runtime import OnnxGraph
from spoofkit.base.streams import concatenate_blocks
from spoofkit.features.settings import FeatureSettings


class EncoderInput(NamedTuple):
    rate: int
    normalise: bool  # the samples are scaled to zero mean and unit variance
    max_length: int  # in samples, where its positions end; 0 is no limit

    def pieces(self, samples: np.ndarray, settings: FeatureSettings) -> list[np.ndarray]:
        """Turn the front end's samples, (samples,), into the encoder's. What is too long comes in equal pieces."""
        if settings.low_freq or settings.high_freq_hz < settings.sample_frequency / 2:
            frequencies = np.fft.rfftfreq(len(samples), 1 / settings.sample_frequency)
            inside = (frequencies >= settings.low_freq) & (frequencies <= settings.high_freq_hz)
            samples = np.fft.irfft(np.fft.rfft(samples) * inside, len(samples))
        if self.rate != settings.sample_frequency:
            samples = concatenate_blocks(resample([samples.astype(np.float32)], settings.sample_frequency, self.rate))
        if self.normalise:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return np.array_split(samples, math.ceil(len(samples) / self.max_length) if self.max_length else 1)


class OnnxEncoder:
    def __init__(self, path: Path, settings: FeatureSettings, device: str) -> None:
        self._graph = OnnxGraph(path, device)
        self._settings = settings
        stated = self._graph.metadata
        self._input = EncoderInput(
            int(stated["sample_rate"]), stated["normalised_input"] == "true", int(stated["max_length"])
        )

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Encode samples, (samples,), as (frames, layers · width)."""
        return np.concatenate([self._graph.run(piece)[0] for piece in self._input.pieces(samples, self._settings)])
