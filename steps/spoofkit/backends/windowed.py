"""What a network's back end is, whether torch or onnxruntime runs it."""

from collections.abc import Iterable

from spoofkit.backends.backend import Backend, FeatureChunks, ModelOutput
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.windows import BatchedInference


class WindowedBackend(Backend):
    """An utterance's outputs are the means of those of its windows."""

    inference: BatchedInference
    classifier: VectorClassifier | None = None  # scores the embeddings, in the place of the output layer

    def predict(self, utterances: Iterable[FeatureChunks]) -> list[ModelOutput]:
        return [
            ModelOutput(windows.score(self.classifier), windows.mean_log_odds(), (windows.mean_embedding(),))
            for windows in self.inference.run(utterances)
        ]
