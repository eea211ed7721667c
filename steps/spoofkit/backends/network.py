"""Scoring with a trained network."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import torch

from spoofkit.backends.backend import FeatureChunks, LoadContext, Settings
from spoofkit.backends.windowed import WindowedBackend
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import is_plugin_file
from spoofkit.base.tensors import Arrays, select_prefix
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.declared_options import DeclaredOptions
from spoofkit.nnet.devices import choose_device
from spoofkit.nnet.encoders.layers import build_wav2vec, samples_for
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.network import Network, load_weights
from spoofkit.nnet.settings import NetworkSettings, Wav2vecSettings


def build_system_network(settings: Settings, feat_dim: int, front_end: Any = None) -> Network:
    """Build an untrained network, with its own encoder or the layers that it takes over from the front end's."""
    options = vars(settings[DeclaredOptions])
    if settings[Wav2vecSettings].wav2vec_layers:
        if feat_dim != 1:
            raise SpoofkitError("a network with --wav2vec-layers takes the waveform. Use --features=waveform.")
        encoder = build_wav2vec(settings[Wav2vecSettings])
        network = build_network(settings[NetworkSettings], encoder.feat_dim, options | {"input_layers": encoder.kept})
        network.attach_encoder(encoder, is_whole=True)
        network.min_frames = samples_for(network.min_frames)
        return network
    tuned = front_end.encoder.tuned_layers() if front_end and front_end.settings.ssl_tuned_layers else None
    network = build_network(settings[NetworkSettings], tuned.feat_dim if tuned else feat_dim, options)
    if tuned:
        network.attach_encoder(tuned)
    return network


def _load_network(weights: Arrays, context: LoadContext) -> Network:
    settings = context.settings[NetworkSettings]
    is_ours = not is_plugin_file(settings.architecture) and not is_plugin_file(settings.loss)
    # Random starting weights for a whole encoder would take seconds, and double the memory.
    is_on_meta = is_ours and bool(context.settings[Wav2vecSettings].wav2vec_layers)
    with (
        torch.random.fork_rng(devices=[]),  # the generator is the caller's
        torch.device("meta") if is_on_meta else nullcontext(),
    ):
        network = build_system_network(context.settings, context.feat_dim, context.front_end)
    load_weights(network, weights, "the model directory", assign=is_on_meta)
    return network


class NetworkBackend(WindowedBackend):
    inference: Inference

    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        network = _load_network(select_prefix("network", weights), context)
        self.device = choose_device(context.device)
        self.inference = Inference(
            network, self.device, context.full_length, in_place=True, precision=context.precision
        )
        gaussians = select_prefix("classifier", weights)
        self.classifier = VectorClassifier(**gaussians) if gaussians else None

    def attention(self, blocks: FeatureChunks) -> tuple[np.ndarray, np.ndarray]:
        """Return the network's first input and its attention heatmap, both (feat_dim, frames)."""
        network = self.inference.network
        features = self.inference.tensor([next(iter(self.inference.inputs(blocks)))])
        with torch.inference_mode():
            heatmap = network.heatmap(network.standardise_features(features))  # type: ignore[operator]
        return features[0].cpu().numpy(), heatmap[0, 0].cpu().numpy()
