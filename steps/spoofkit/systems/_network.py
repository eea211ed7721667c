"""Scoring with a trained network."""

import numpy as np
import torch

from spoofkit._errors import SpoofkitError
from spoofkit._tensors import Arrays, section
from spoofkit.classic._vectors import VectorClassifier
from spoofkit.nnet._devices import choose_device
from spoofkit.nnet._inference import Inference
from spoofkit.nnet._network import build_network, load_weights
from spoofkit.nnet._settings import NetworkSettings
from spoofkit.systems._config import Config
from spoofkit.systems._frontend import Blocks


class NetworkBackend:
    def __init__(self, config: Config, weights: Arrays, rows: int, device: str) -> None:
        self.settings = config[NetworkSettings]
        network = build_network(self.settings, rows)
        load_weights(network, section("network", weights), "the model directory")
        self._inference = Inference(network, choose_device(device))
        gaussians = section("classifier", weights)
        self._classifier = VectorClassifier(**gaussians) if gaussians else None

    def score(self, blocks: Blocks) -> float:
        scores, embeddings, lengths = self._inference.run(blocks)
        return float(np.average(self._classifier.score(embeddings) if self._classifier else scores, weights=lengths))

    def embed(self, blocks: Blocks) -> np.ndarray:
        _, embeddings, lengths = self._inference.run(blocks)
        return np.average(embeddings, axis=0, weights=lengths)

    def attention(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """The network's first input, and its attention heatmap, both as rows × frames."""
        if not self.settings.is_attentive:
            raise SpoofkitError("this network has no attentive filter. Name an afn_* system.")
        network = self._inference.network
        features = self._inference.tensor(next(self._inference.inputs(blocks))[:1])
        with torch.inference_mode():
            heatmap = network.attention(network.standardise(features))  # type: ignore[operator]
        return features[0].cpu().numpy(), heatmap[0, 0].cpu().numpy()
