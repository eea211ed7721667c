"""What a pretrained encoder is given, and its exported form. No torch here."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spoofkit.audio.mixing import resample
from spoofkit.base.onnx_runtime import OnnxGraph
from spoofkit.base.streams import concatenate_blocks
from spoofkit.features.settings import FeatureSettings
from spoofkit.nnet.batching import Batcher


class EncoderInput(NamedTuple):
    rate: int
    normalise: bool  # the samples are scaled to zero mean and unit variance
    max_length: int  # in samples, where its positions end; 0 is no limit

    def pieces(self, samples: np.ndarray, settings: FeatureSettings) -> list[np.ndarray]:
        """Turn the front end's samples, (samples,), into the encoder's, each (samples, 1), and none too long."""
        if settings.low_freq or settings.high_freq_hz < settings.sample_frequency / 2:
            frequencies = np.fft.rfftfreq(len(samples), 1 / settings.sample_frequency)
            inside = (frequencies >= settings.low_freq) & (frequencies <= settings.high_freq_hz)
            samples = np.fft.irfft(np.fft.rfft(samples) * inside, len(samples))
        if self.rate != settings.sample_frequency:
            samples = concatenate_blocks(resample([samples.astype(np.float32)], settings.sample_frequency, self.rate))
        if self.normalise:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        column = samples.astype(np.float32)[:, None]
        return np.array_split(column, math.ceil(len(samples) / self.max_length) if self.max_length else 1)


class OnnxEncoder:
    def __init__(self, path: Path, device: str) -> None:
        graph = OnnxGraph(path, device)
        stated = graph.metadata
        normalise = stated["normalised_input"] == "true"
        self.input = EncoderInput(int(stated["sample_rate"]), normalise, int(stated["max_length"]))
        self.batcher = Batcher(lambda inputs: [graph.run(samples[:, 0])[0] for samples in inputs], "cpu", True)
