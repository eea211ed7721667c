"""What the training of every single system shares: its data, and saving the result."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit._console import log
from spoofkit._errors import SpoofkitError
from spoofkit._files import write_json
from spoofkit._streams import rechunk
from spoofkit._tensors import Arrays, save_arrays
from spoofkit.audio._measures import bandwidth
from spoofkit.features._settings import BLOCK_SECONDS, FeatureSettings
from spoofkit.kaldi._datadir import AudioSource, DataDir
from spoofkit.systems import _store
from spoofkit.systems._config import Config
from spoofkit.systems._frontend import FeatureReader, FrontEnd

_SAMPLED_UTTERANCES = 500
_BANDWIDTH_UTTERANCES = 25


class LabelledData:
    def __init__(self, path: Path, front_end: FrontEnd) -> None:
        self.data, self.front_end = DataDir(path), front_end
        self.reader = FeatureReader(self.data)
        self.names = self.data.utterances
        self.is_bonafide = np.array(self.data.is_bonafide())
        if self.is_bonafide.all() or not self.is_bonafide.any():
            raise SpoofkitError(f"{path}/utt2label has only one class. Training needs bona fide and spoofed speech.")

    @property
    def is_stored(self) -> bool:
        return self.reader.is_stored(self.front_end.settings)

    def matrix(self, index: int) -> np.ndarray:
        return self.reader.matrix(self.names[index], self.front_end)

    def sample_frames(self, count: int, seed: int, among: np.ndarray | None = None) -> np.ndarray:
        """About `count` frames, spread over the utterances that the mask `among` allows."""
        rng = np.random.default_rng(seed)
        allowed = np.arange(len(self.names)) if among is None else np.flatnonzero(among)
        chosen = np.sort(rng.permutation(allowed)[:_SAMPLED_UTTERANCES])
        each = -(-count // len(chosen))
        return np.concatenate([matrix[rng.permutation(len(matrix))[:each]] for matrix in map(self.matrix, chosen)])


def fingerprints(config: Config, sets: Sequence[LabelledData], extra: str = "") -> list[str]:
    """They tell whether a checkpoint belongs to this training. The second is the form that format 1 wrote."""
    texts = (
        "\n".join([config.as_conf(), extra, *(labelled.data.fingerprint(with_storage) for labelled in sets)])
        for with_storage in (False, True)
    )
    return [hashlib.sha256(text.encode()).hexdigest() for text in texts]


def opening_bandwidth(source: AudioSource, rate: int) -> float:
    from spoofkit.audio._reader import stream_audio

    return bandwidth(next(rechunk(stream_audio(source, rate, lambda warning: None), BLOCK_SECONDS * rate)), rate)


def _expected_bandwidth(train: LabelledData) -> float:
    settings = train.front_end.settings
    if not train.data.has("wav.scp"):
        return settings.top
    indices = np.flatnonzero(train.is_bonafide)
    sources = [
        train.reader.audio[train.names[index]] for index in indices[:: len(indices) // _BANDWIDTH_UTTERANCES + 1]
    ]
    try:
        return min(settings.top, float(np.median([opening_bandwidth(s, settings.sample_frequency) for s in sources])))
    except SpoofkitError as error:  # the features may have outlived the audio
        log.warning(f"cannot measure the training audio's bandwidth, so the full band is assumed: {error}")
        return settings.top


def save_model(folder: Path, config: Config, weights: Arrays, train: LabelledData, history: dict[str, Any]) -> None:
    facts = {
        "rows": train.matrix(0).shape[1],
        "bandwidth": _expected_bandwidth(train),
        "train_utterances": len(train.names),
    }
    (folder / _store.DESCRIPTION).unlink(missing_ok=True)
    save_arrays(folder / _store.WEIGHTS, weights)
    if config[FeatureSettings].feature_type == "ssl":
        train.front_end.encoder.export(folder / _store.ENCODER)
    write_json(folder / _store.HISTORY, history)
    _store.write_description(folder, config, weights_sha256=_store.digest_of(folder / _store.WEIGHTS), **facts)
    log.info(f"wrote the model {folder}")
