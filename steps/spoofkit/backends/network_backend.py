"""Scoring with a trained network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from spoofkit.backends.backend import Backend, Blocks, Heard, Settings, Setup
from spoofkit.base.tensors import Arrays, section
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.declared_options import DeclaredOptions
from spoofkit.nnet.devices import choose_device
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.network import Network, load_weights
from spoofkit.nnet.network_settings import NetworkSettings


def network_of(settings: Settings, rows: int, front_end: Any = None) -> Network:
    """Untrained, but for any layers that it takes over from the front end's encoder."""
    tuned = front_end.encoder.tuned_layers() if front_end and front_end.settings.ssl_tuned_layers else None
    options = vars(settings[DeclaredOptions])
    network = build_network(settings[NetworkSettings], tuned.rows if tuned else rows, options)
    network._tuned = tuned or network._tuned
    return network


class NetworkBackend(Backend):
    def __init__(self, weights: Arrays, setup: Setup) -> None:
        with torch.random.fork_rng(devices=[]):  # the starting weights are drawn from a generator that is the caller's
            network = network_of(setup.settings, setup.rows, setup.front_end)
        if setup.hears_all and network.settings.long_input == "truncate":
            network.settings = replace(network.settings, long_input="windows")
        load_weights(network, section("network", weights), "the model directory")
        self.device = choose_device(setup.device)
        self._inference = Inference(network, self.device)
        gaussians = section("classifier", weights)
        self._classifier = VectorClassifier(**gaussians) if gaussians else None

    def hear(self, utterances: Sequence[Blocks]) -> list[Heard]:
        return [
            Heard(each.score(self._classifier), each.mean_log_odds(), (np.average(each.embeddings, 0, each.lengths),))
            for each in self._inference.run(utterances)
        ]

    def embed(self, blocks: Blocks) -> np.ndarray:
        return self.hear([blocks])[0].vectors[0]

    def attention(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """The network's first input, and its attention heatmap, both as rows × frames."""
        network = self._inference.network
        features = self._inference.tensor([next(self._inference.inputs(blocks))])
        with torch.inference_mode():
            heatmap = network.heatmap(network._standardise(features))  # type: ignore[operator]
        return features[0].cpu().numpy(), heatmap[0, 0].cpu().numpy()
