"""An audio classifier of the transformers library, with two classes. Its front end is the waveform."""

from typing import Any

import numpy as np
import torch

from spoofkit.backends.backend import EmbeddingBackend, FeatureChunks, LoadContext
from spoofkit.backends.classifier_inputs import mean_embedding
from spoofkit.base.tensors import Arrays
from spoofkit.nnet.devices import choose_device, explaining_memory_errors, full_precision
from spoofkit.nnet.encoders.hf_models import quiet_transformers, read_config, read_extractor
from spoofkit.nnet.network import load_weights
from spoofkit.nnet.settings import ClassifierSettings


def most_samples(extractor: Any) -> int:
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
        self.extractor = read_extractor(context.encoder_dir, config)
        self.model = model.float().eval().to(self._device)
        self._full_length = context.full_length
        self._sign = 1 - 2 * context.settings[ClassifierSettings].bonafide_output
        # Without its last layer it gives the embedding.
        name, self._output = [pair for pair in model.named_modules() if isinstance(pair[1], torch.nn.Linear)][-1]
        model.set_submodule(name, torch.nn.Identity())

    def _embed_input(self, samples: np.ndarray) -> np.ndarray:
        inputs = self.extractor(samples, sampling_rate=self.extractor.sampling_rate, return_tensors="pt")
        return self.model(**inputs.to(self._device)).logits[0].cpu().numpy()

    def embed(self, blocks: FeatureChunks) -> np.ndarray:
        rate = self.extractor.sampling_rate
        with explaining_memory_errors(), torch.inference_mode(), full_precision(self._device):
            return mean_embedding(self._embed_input, blocks, rate, most_samples(self.extractor), self._full_length)

    def score_weights(self) -> Arrays:
        """Return the `direction`, (embedding_dim,), and the `bias` that turn an embedding into its score."""
        weight, bias = (tensor.detach().cpu().numpy() for tensor in self._output.parameters())
        return {"direction": self._sign * (weight[0] - weight[1]), "bias": np.asarray(self._sign * (bias[0] - bias[1]))}

    def score_embedding(self, vector: np.ndarray) -> float:
        with torch.inference_mode():
            first, second = self._output(torch.tensor(vector, dtype=torch.float32, device=self._device))
        return self._sign * float(first - second)
