"""Scoring with an exported network or classifier, without torch."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spoofkit.backends.backend import LoadContext
from spoofkit.backends.classifier_inputs import classifier_inputs
from spoofkit.backends.windowed import WindowedBackend
from spoofkit.base.onnx_runtime import OnnxGraph
from spoofkit.base.tensors import Arrays, select_prefix
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.settings import NetworkSettings, Wav2vecSettings
from spoofkit.nnet.windows import BatchedInference, Segmentation

PREPROCESS = "preprocess"  # the optional input by which a graph on the waveform leaves the samples as they are


class _OnnxInference(BatchedInference):
    def __init__(self, context: LoadContext) -> None:
        self._graph = OnnxGraph(context.network_graph, context.device)
        segmentation = Segmentation(
            context.settings[NetworkSettings],
            int(self._graph.metadata["min_length"]),
            bool(context.settings[Wav2vecSettings].wav2vec_layers),
            context.full_length,
        )
        super().__init__(segmentation.inputs, "cpu", has_encoder=True)  # which takes one input at a time
        self.scoring_run = segmentation.settings.scoring_run
        # Our front end has seen the whole recording, and a window's own statistics would differ from its.
        self._optional = {PREPROCESS: np.array(False)} if PREPROCESS in self._graph.optional_inputs else {}

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        if self._graph.input_name == "samples":
            inputs = [matrix[:, 0] for matrix in inputs]
        by_input = [self._graph.run(matrix, **self._optional) for matrix in inputs]
        log_odds, embeddings, scores = (np.array(output, np.float64) for output in zip(*by_input, strict=True))
        return scores, embeddings, log_odds


class OnnxNetworkBackend(WindowedBackend):
    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        self.inference = _OnnxInference(context)
        gaussians = select_prefix("classifier", weights)
        self.classifier = VectorClassifier(**gaussians) if gaussians else None


class _OnnxClassifierInference(BatchedInference):
    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        self._graph = OnnxGraph(context.network_graph, context.device)
        self._weights = weights
        rate, most = (int(self._graph.metadata[key]) for key in ("sample_rate", "max_length"))
        super().__init__(partial(classifier_inputs, rate, most, context.full_length), "cpu", has_encoder=True)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        embeddings = np.array([self._graph.run(samples[:, 0])[1] for samples in inputs], np.float64)
        scores = embeddings @ self._weights["direction"] + self._weights["bias"]
        return scores, embeddings, scores


class OnnxClassifierBackend(WindowedBackend):
    def __init__(self, weights: Arrays, context: LoadContext) -> None:
        self.inference = _OnnxClassifierInference(weights, context)
