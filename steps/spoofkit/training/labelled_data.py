"""The data that a single system is trained on."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.stored_features import FeatureReader

_SAMPLED_UTTERANCES = 500


class LabelledData:
    def __init__(self, path: Path, front_end: FrontEnd) -> None:
        self.data = DataDir(path)
        self.front_end = front_end
        self.reader = FeatureReader(self.data)
        self.names = self.data.utterances
        self.is_bonafide = np.array(self.data.is_bonafide())
        if self.is_bonafide.all() or not self.is_bonafide.any():
            raise SpoofkitError(f"{path}/utt2label has only one class. Training needs bona fide and spoofed speech.")

    @property
    def is_stored(self) -> bool:
        return self.reader.is_stored(self.front_end)

    def matrix(self, index: int) -> np.ndarray:
        """Return an utterance's features, (frames, feat_dim)."""
        return self.reader.matrix(self.names[index], self.front_end)

    def sample_frames(
        self,
        count: int,
        seed: int,
        among: np.ndarray | None = None,
        through: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """About `count` frames, spread over the utterances that the mask `among` allows."""
        rng = np.random.default_rng(seed)
        allowed = np.arange(len(self.names)) if among is None else np.flatnonzero(among)
        chosen = np.sort(rng.permutation(allowed)[:_SAMPLED_UTTERANCES])
        per_utterance = math.ceil(count / len(chosen))
        matrices = (through(self.matrix(index)) for index in chosen)
        return np.concatenate([matrix[rng.permutation(len(matrix))[:per_utterance]] for matrix in matrices])
