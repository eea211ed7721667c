"""The graphs of an exported model, and writing them. docs/export.md gives their inputs, outputs and metadata."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx_ir
import torch
from torch import Tensor, nn

from spoofkit.backends.onnx import PREPROCESS
from spoofkit.backends.transformers import TransformersBackend
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import explaining_full_disk
from spoofkit.export.recurrent import recurrent_layers_as_operators
from spoofkit.features.settings import FeatureSettings
from spoofkit.nnet.encoders.spectral_inputs import WhisperInput, input_layer
from spoofkit.nnet.encoders.ssl import SslEncoder
from spoofkit.nnet.network import Network

MOST_INLINE_BYTES = 1 << 30  # a protocol buffer ends at 2 GB
SCORING_OUTPUTS = ("score", "embedding", "raw_score")
_OPSET = 18


def repeat_to(inputs: Tensor, length: Any) -> Tensor:
    """Repeat or cut (1, length, ...) to this length."""
    return inputs.index_select(1, torch.arange(length) % torch.full((), inputs.shape[1]))


class FeatureGraph(nn.Module):
    """From features, (1, frames, feat_dim), to the log odds, the embedding and the score of `score.py --raw`."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, features: Tensor) -> tuple[Tensor, ...]:
        scores, embeddings, log_odds = self.network.scores_and_embeddings(features.transpose(1, 2))
        return log_odds, embeddings, scores.clone()  # two outputs must not be one tensor


class WaveformGraph(FeatureGraph):
    """From samples of any length, (1, samples), to the same outputs, on the authors' own crop."""

    def __init__(self, network: Network, settings: FeatureSettings) -> None:
        super().__init__(network)
        self._settings = settings

    def forward(self, samples: Tensor, preprocess: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        settings = self._settings
        prepared = samples - settings.preemphasis_coefficient * nn.functional.pad(samples, (1, 0))[:, :-1]
        if settings.cmvn == "utterance":
            prepared = prepared - prepared.mean(dim=1, keepdim=True)
            if settings.norm_vars:
                prepared = prepared / prepared.var(dim=1, keepdim=True).clamp(min=1e-20).sqrt()
        samples = torch.where(preprocess, prepared, samples)
        if self.network.settings.long_input != "whole":
            samples = repeat_to(samples, self.network.settings.frames)
        return super().forward(samples[:, :, None])


def takes_samples(settings: FeatureSettings) -> bool:
    """Tell whether the network's input is the waveform, after only those steps that `WaveformGraph` can hold."""
    is_reshaped = settings.delta_order or settings.splice or settings.subsample > 1 or settings.pool_time
    return settings.feature_type == "waveform" and not is_reshaped and settings.cmvn != "sliding"


class EncoderGraph(nn.Module):
    """From samples, (1, samples), to features, (1, frames, feat_dim)."""

    def __init__(self, encoder: SslEncoder) -> None:
        super().__init__()
        self.frozen = encoder.frozen or nn.Identity()
        self.log_mel = WhisperInput(encoder.parts.extractor, pads=False) if encoder.parts.extractor else None

    def forward(self, samples: Tensor) -> Tensor:
        return self.frozen(self.log_mel(samples) if self.log_mel else samples[:, None]).transpose(1, 2)


class ClassifierGraph(nn.Module):
    """From samples, (1, samples), to the outputs of `FeatureGraph`."""

    def __init__(self, backend: TransformersBackend) -> None:
        super().__init__()
        self.input = input_layer(backend.extractor)
        self.model = backend.model
        weights = backend.score_weights()
        self.direction = nn.Buffer(torch.tensor(weights["direction"]))
        self.bias = nn.Buffer(torch.tensor(weights["bias"]))

    def forward(self, samples: Tensor) -> tuple[Tensor, ...]:
        embeddings = self.model(self.input(samples)).logits
        scores = embeddings @ self.direction + self.bias
        return scores, embeddings, scores.clone()


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """The exporter and its optimiser tell of every step."""
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()), torch.no_grad():
            yield
    finally:
        logging.disable(logging.NOTSET)


def _convert(module: nn.Module, inputs: Mapping[str, Tensor], outputs: tuple[str, ...], is_dynamic: bool) -> Any:
    first_shape = {1: torch.export.Dim.DYNAMIC} if is_dynamic else None
    try:
        with _quietly(), recurrent_layers_as_operators(module):
            return torch.onnx.export(
                module.eval(),
                tuple(inputs.values()),
                input_names=list(inputs),
                output_names=outputs,
                dynamic_shapes=(first_shape, *[None] * (len(inputs) - 1)),
                opset_version=_OPSET,
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        raise SpoofkitError(
            f"torch cannot export this network ({cause}). If it is your own, make its forward pass one of plain "
            "tensor operations, with no branch on the values of its input."
        ) from error


def write_graph(
    path: Path,
    module: nn.Module,
    input_name: str,
    example: Tensor,
    outputs: tuple[str, ...],
    is_dynamic: bool,
    metadata: Mapping[str, str],
) -> None:
    """Export a module whose input is like `example`. With `is_dynamic`, its second axis may have any length."""
    inputs = {input_name: example}
    if isinstance(module, WaveformGraph):
        inputs[PREPROCESS] = torch.tensor(True)
    program = _convert(module, inputs, outputs, is_dynamic)
    graph = program.model.graph
    for node in graph.all_nodes():
        for value in node.outputs:
            if value.name in (*inputs, *outputs) and not value.is_graph_output():  # torch names values after operators
                value.name = f"inner_{value.name}"
    if PREPROCESS in inputs:  # an input with an initializer is optional
        graph.inputs[1].const_value = onnx_ir.tensor(np.array(True), name=PREPROCESS)
        graph.register_initializer(graph.inputs[1])
    if is_dynamic:
        graph.inputs[0].shape = onnx_ir.Shape([1, "length", *example.shape[2:]])
    for part in (graph, *graph.all_nodes(), *graph.inputs, *graph.outputs):
        part.metadata_props.clear()  # they hold stack traces, with the paths of this machine
    program.model.metadata_props.update(metadata)
    is_large = sum(tensor.nbytes for tensor in module.state_dict().values()) > MOST_INLINE_BYTES
    path.parent.mkdir(parents=True, exist_ok=True)
    with explaining_full_disk(path), _quietly():
        program.save(path, external_data=is_large)
