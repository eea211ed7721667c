"""An audio classifier of the transformers library, with two classes. Its front end is the waveform."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from spoofkit.backends.backend import LoadContext
from spoofkit.backends.classifier_inputs import classifier_inputs
from spoofkit.backends.windowed import WindowedBackend
from spoofkit.base.tensors import Arrays
from spoofkit.nnet.devices import choose_device, explaining_memory_errors
from spoofkit.nnet.encoders.hf_models import quiet_transformers, read_config, read_extractor
from spoofkit.nnet.network import load_weights
from spoofkit.nnet.precision import scoring_precision
from spoofkit.nnet.settings import ClassifierSettings
from spoofkit.nnet.windows import BatchedInference


def most_samples(extractor: Any) -> int:
    """Return the length in samples at which the extractor cuts the audio off, or 0 if it takes it all."""
    if getattr(extractor, "n_samples", 0):  # Whisper
        return extractor.n_samples
    if hasattr(extractor, "num_mel_bins") and getattr(extractor, "max_length", None):  # AST: 25 ms every 10 ms
        milliseconds = extractor.max_length * 10 + 15
        return milliseconds * extractor.sampling_rate // 1000
    return 0


class TransformersBackend(WindowedBackend, BatchedInference):
    """transformers runs its encoder, and cannot mask it exactly, so only equal lengths share a batch."""

    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        config = read_config(context.encoder_dir)
        with quiet_transformers() as transformers, torch.random.fork_rng(devices=[]):
            model = transformers.AutoModelForAudioClassification.from_config(config, trust_remote_code=False)
        load_weights(model, weights, "the model directory")
        self._device = choose_device(context.device)
        self.extractor = read_extractor(context.encoder_dir, config)
        self.model = model.float().eval().to(self._device)
        self._precision = context.precision
        inputs = partial(
            classifier_inputs, self.extractor.sampling_rate, most_samples(self.extractor), context.full_length
        )
        BatchedInference.__init__(self, inputs, self._device.type, has_encoder=self._device.type == "cpu")
        self.inference = self
        self._sign = 1 - 2 * context.settings[ClassifierSettings].bonafide_output
        # Without its last layer it gives the embedding.
        name, self._output = [pair for pair in model.named_modules() if isinstance(pair[1], torch.nn.Linear)][-1]
        model.set_submodule(name, torch.nn.Identity())

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        waveforms = [samples[:, 0] for samples in inputs]
        batch = self.extractor(waveforms, sampling_rate=self.extractor.sampling_rate, return_tensors="pt")
        precision = scoring_precision(self._device, self._precision, is_encoder=True)
        with explaining_memory_errors(), torch.inference_mode(), precision:
            embeddings = self.model(**batch.to(self._device)).logits.cpu().double().numpy()
        weights = self.score_weights()
        scores = embeddings @ weights["direction"] + weights["bias"]
        return scores, embeddings, scores

    def score_weights(self) -> Arrays:
        """Return the `direction`, (embedding_dim,), and the `bias` that turn an embedding into its score."""
        weight, bias = (tensor.detach().cpu().numpy() for tensor in self._output.parameters())
        return {"direction": self._sign * (weight[0] - weight[1]), "bias": np.asarray(self._sign * (bias[0] - bias[1]))}
