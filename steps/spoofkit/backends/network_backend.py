"""Scoring with a trained network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from spoofkit.backends.backend import Backend, FeatureChunks, LoadContext, ModelOutput, Settings
from spoofkit.base.tensors import Arrays, select_prefix
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.declared_options import DeclaredOptions
from spoofkit.nnet.devices import choose_device
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.network import Network, load_weights
from spoofkit.nnet.network_settings import NetworkSettings


def build_system_network(settings: Settings, feat_dim: int, front_end: Any = None) -> Network:
    """Build an untrained network, with any layers that it takes over from the front end's encoder."""
    tuned = front_end.encoder.tuned_layers() if front_end and front_end.settings.ssl_tuned_layers else None
    options = vars(settings[DeclaredOptions])
    network = build_network(settings[NetworkSettings], tuned.feat_dim if tuned else feat_dim, options)
    network._tuned = tuned or network._tuned
    return network


class NetworkBackend(Backend):
    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        with torch.random.fork_rng(devices=[]):  # the starting weights are drawn from a generator that is the caller's
            network = build_system_network(context.settings, context.feat_dim, context.front_end)
        if context.full_length and network.settings.long_input == "truncate":
            network.settings = replace(network.settings, long_input="windows")
        load_weights(network, select_prefix("network", weights), "the model directory")
        self.device = choose_device(context.device)
        self._inference = Inference(network, self.device)
        gaussians = select_prefix("classifier", weights)
        self._classifier = VectorClassifier(**gaussians) if gaussians else None

    def predict(self, utterances: Sequence[FeatureChunks]) -> list[ModelOutput]:
        outputs = []
        for windows in self._inference.run(utterances):
            embedding = np.average(windows.embeddings, axis=0, weights=windows.lengths)
            outputs.append(ModelOutput(windows.score(self._classifier), windows.mean_log_odds(), (embedding,)))
        return outputs

    def embed(self, blocks: FeatureChunks) -> np.ndarray:
        return self.predict([blocks])[0].embeddings[0]

    def attention(self, blocks: FeatureChunks) -> tuple[np.ndarray, np.ndarray]:
        """Return the network's first input and its attention heatmap, both (feat_dim, frames)."""
        network = self._inference.network
        features = self._inference.tensor([next(self._inference.inputs(blocks))])
        with torch.inference_mode():
            heatmap = network.heatmap(network._standardise(features))  # type: ignore[operator]
        return features[0].cpu().numpy(), heatmap[0, 0].cpu().numpy()
