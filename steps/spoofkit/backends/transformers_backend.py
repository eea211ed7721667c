"""An audio classifier of the transformers library, with two classes. Its front end is the waveform."""

from typing import Any

import numpy as np
import torch

from spoofkit.backends.backend import EmbeddingBackend, FeatureChunks, LoadContext
from spoofkit.base.streams import rechunk
from spoofkit.base.tensors import Arrays
from spoofkit.features.feature_settings import BLOCK_SECONDS
from spoofkit.features.postprocess import windows
from spoofkit.nnet.devices import choose_device, explaining_memory_errors, full_precision
from spoofkit.nnet.hf_models import quiet_transformers, read_config, read_extractor
from spoofkit.nnet.network import load_weights
from spoofkit.nnet.network_settings import ClassifierSettings


def _most_samples(extractor: Any) -> int:
    """Return the length in samples at which the extractor cuts the audio off, or 0 if it takes it all."""
    if getattr(extractor, "n_samples", 0):  # Whisper
        return extractor.n_samples
    if hasattr(extractor, "num_mel_bins") and getattr(extractor, "max_length", None):  # AST: 25 ms every 10 ms
        milliseconds = extractor.max_length * 10 + 15
        return milliseconds * extractor.sampling_rate // 1000
    return 0


class TransformersBackend(EmbeddingBackend):
    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        config = read_config(context.encoder_dir)
        with quiet_transformers() as transformers, torch.random.fork_rng(devices=[]):
            model = transformers.AutoModelForAudioClassification.from_config(config, trust_remote_code=False)
        load_weights(model, weights, "the model directory")
        self._device = choose_device(context.device)
        self._extractor = read_extractor(context.encoder_dir, config)
        self._model = model.float().eval().to(self._device)
        self._full_length = context.full_length
        self._sign = 1 - 2 * context.settings[ClassifierSettings].bonafide_output
        # Without its last layer it gives the embedding.
        name, self._output = [pair for pair in model.named_modules() if isinstance(pair[1], torch.nn.Linear)][-1]
        model.set_submodule(name, torch.nn.Identity())

    def _inputs(self, blocks: FeatureChunks) -> FeatureChunks:
        most = _most_samples(self._extractor)
        rate = self._extractor.sampling_rate
        for piece in rechunk(blocks, max(most, BLOCK_SECONDS * rate)):
            if most and not self._full_length:
                yield piece[:most]
                return
            yield from windows(piece, most, 0.5) if 0 < most < len(piece) else [piece]

    def embed(self, blocks: FeatureChunks) -> np.ndarray:
        embeddings = []
        lengths = []
        with explaining_memory_errors(), torch.inference_mode(), full_precision(self._device):
            for samples in self._inputs(blocks):
                inputs = self._extractor(
                    samples[:, 0], sampling_rate=self._extractor.sampling_rate, return_tensors="pt"
                )
                embeddings.append(self._model(**inputs.to(self._device)).logits[0].cpu().numpy())
                lengths.append(len(samples))
        return np.average(embeddings, axis=0, weights=lengths)

    def score_embedding(self, vector: np.ndarray) -> float:
        with torch.inference_mode():
            first, second = self._output(torch.tensor(vector, dtype=torch.float32, device=self._device))
        return self._sign * float(first - second)
