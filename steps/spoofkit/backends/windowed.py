"""What a network's back end is, whether torch or onnxruntime runs it."""

from collections.abc import Iterable

from spoofkit.backends.backend import Backend, FeatureChunks, ModelOutput
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.windows import BatchedInference, Outputs


class WindowedBackend(Backend):
    """An utterance's outputs are the means of those of its windows, or come from its worst frames."""

    inference: BatchedInference
    classifier: VectorClassifier | None = None  # scores the embeddings, in the place of the output layer

    def predict(self, utterances: Iterable[FeatureChunks]) -> list[ModelOutput]:
        return list(map(self._of_utterance, self.inference.run(utterances)))

    def _of_utterance(self, windows: Outputs) -> ModelOutput:
        output = ModelOutput(windows.score(self.classifier), windows.utterance_log_odds())
        if windows.scoring_run:  # a mean over the frames would say nothing of the worst ones, so it has no embedding
            return output._replace(frames=windows.scores)
        return output._replace(embeddings=(windows.mean_embedding(),))
