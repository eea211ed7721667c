"""Scoring with a trained network."""

from collections.abc import Sequence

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
        self.device = choose_device(device)
        self._inference = Inference(network, self.device)
        gaussians = section("classifier", weights)
        self._classifier = VectorClassifier(**gaussians) if gaussians else None

    def scores(self, utterances: Sequence[Blocks]) -> list[float]:
        return [outputs.score(self._classifier) for outputs in self._inference.run(utterances)]

    def embed(self, blocks: Blocks) -> np.ndarray:
        (outputs,) = self._inference.run([blocks])
        return np.average(outputs.embeddings, axis=0, weights=outputs.lengths)

    def attention(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """The network's first input, and its attention heatmap, both as rows × frames."""
        if not self.settings.is_attentive:
            raise SpoofkitError("this network has no attentive filter. Name an afn_* system.")
        network = self._inference.network
        features = self._inference.tensor([next(self._inference.inputs(blocks))])
        with torch.inference_mode():
            heatmap = network.attention(network.standardise(features))  # type: ignore[operator]
        return features[0].cpu().numpy(), heatmap[0, 0].cpu().numpy()
