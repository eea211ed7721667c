"""Features of a recording or of a data directory, whether stored or made on the fly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spoofkit.audio.surroundings import Surroundings
from spoofkit.backends.backend import FeatureChunks
from spoofkit.base.console import log, warn_once
from spoofkit.base.errors import SpoofkitError, UnreadableAudio, error_context
from spoofkit.base.plugins import is_plugin_file
from spoofkit.base.streams import concatenate_blocks
from spoofkit.features.extract import FeatureFn, extract_blocks, load_plugin_analysis, postprocess_external
from spoofkit.features.plugin_options import read_front_end
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.archives import read_entry
from spoofkit.kaldi.datadir import AudioSource, DataDir

if TYPE_CHECKING:
    from spoofkit.audio.recording import Recording
    from spoofkit.nnet.encoders.ssl import SslEncoder

_PROBE_SECONDS = 4
_OTHER_ENCODER = 0.02  # of the mean value; more than compression or a GPU changes


class FrontEnd:
    def __init__(
        self,
        settings: FeatureSettings,
        device: str = "cpu",
        encoder_folder: Path | None = None,
        encoder_graph: Path | None = None,
    ) -> None:
        """A model directory has either its `encoder_folder` or, once it is exported, its `encoder_graph`."""
        self.settings = settings
        self._encoder_graph = encoder_graph
        self._device = device
        self._encoder_folder = encoder_folder
        self.has_encoder = settings.spec.has_encoder
        self.is_external = settings.spec.is_external
        self.warning = ""  # for whoever makes its features from audio
        self.untrimmed_surroundings = Surroundings()

    @property
    def trims_silence(self) -> bool:
        return self.settings.speech_only or self.settings.trim_silence

    @property
    def surroundings(self) -> Surroundings:
        """What `detect` gives it round the speech. One that trims the silence itself cannot lean on it."""
        return Surroundings() if self.trims_silence else self.untrimmed_surroundings

    def __getstate__(self) -> dict[str, Any]:
        """A loader process that needs the encoder, or a user's file, loads its own."""
        return {name: value for name, value in vars(self).items() if name not in ("encoder", "_analysis")}

    @cached_property
    def encoder(self) -> "SslEncoder":
        from spoofkit.nnet.encoders.ssl import SslEncoder

        return SslEncoder(self.settings, self._device, self._encoder_folder)

    @cached_property
    def _analysis(self) -> FeatureFn | None:
        if self.has_encoder and self._encoder_graph:
            from spoofkit.nnet.encoders.inputs import OnnxEncoder

            return OnnxEncoder(self._encoder_graph, self.settings, self._device)
        return self.encoder if self.has_encoder else load_plugin_analysis(self.settings)

    def extract(self, blocks: FeatureChunks) -> Iterator[np.ndarray]:
        return extract_blocks(blocks, self.settings, self._analysis)

    def extract_recording(self, recording: "Recording") -> Iterator[np.ndarray]:
        if self.warning:
            warn_once(self.warning)
        return self.extract(recording.at(self.settings.sample_frequency))

    def extract_source(self, source: AudioSource) -> Iterator[np.ndarray]:
        return self.extract_recording(_recording(source))


def _recording(source: AudioSource, keep: bool = False) -> "Recording":
    from spoofkit.audio.recording import Recording  # jobs on stored features start faster without the decoders

    return Recording.of(source, keep)


# An utterance, as far as a model is concerned: something that gives its features for any front end.
FeatureProvider = Callable[[FrontEnd], FeatureChunks]


@dataclass(frozen=True)
class ListedUtterance:
    """The feature provider of an utterance in a data directory, whose tables tell more about it."""

    name: str
    data: DataDir
    features: FeatureProvider

    def __call__(self, front_end: FrontEnd) -> FeatureChunks:
        return self.features(front_end)


class FeatureReader:
    """Uses stored features only if they have the same settings, and for `exact` only if they are not compressed."""

    def __init__(self, data: DataDir, exact: bool = False) -> None:
        self.data = data
        self._exact = exact
        self._stored: dict[FrontEnd, bool] = {}
        self._feat_dims: dict[FrontEnd, int] = {}

    @cached_property
    def audio(self) -> dict[str, AudioSource]:
        return self.data.audio()

    def is_stored(self, front_end: FrontEnd) -> bool:
        if front_end not in self._stored:
            may_differ = front_end.has_encoder or is_plugin_file(front_end.settings.feature_type)
            is_usable = self._has_usable_features(front_end.settings)
            self._stored[front_end] = is_usable and (not may_differ or self._is_from(front_end))
        return self._stored[front_end]

    def _is_from(self, front_end: FrontEnd) -> bool:
        """Equal settings do not make an equal encoder or own front end: its files may have changed."""
        name = self.data.utterances[0]
        try:
            with error_context(name):
                fresh = concatenate_blocks(front_end.extract_source(self.audio[name]))
            stored = read_entry(self.data.table("feats.scp")[name])
        except SpoofkitError as error:
            if isinstance(error.__cause__, UnreadableAudio) or not self.data.has("wav.scp"):  # they outlived the audio
                return True
            raise
        if fresh.shape == stored.shape and np.abs(fresh - stored).mean() < _OTHER_ENCODER * np.abs(fresh).mean():
            return True
        log.warning(
            f"the features in {self.data.path} are not those of this front end, so they are made from the audio"
        )
        return False

    def _has_usable_features(self, settings: FeatureSettings) -> bool:
        data = self.data
        if settings.spec.is_external:
            if not data.has("feats.scp"):
                raise SpoofkitError(
                    f"{data.path} has no feats.scp. The features of this system are external, so we cannot make them "
                    "from audio. Make them as those of its training were made."
                )
            return bool(data.column("feats.scp"))
        if not data.has("feats.scp") or (self._exact and data.has("feats.compressed") and data.has("wav.scp")):
            return False
        if data.has("features.conf"):
            usable = read_front_end(data.path / "features.conf").with_digest() == settings.with_digest()
        else:
            usable = not data.has("wav.scp")
        if usable:
            data.column("feats.scp")
        else:
            log.info(
                f"{data.path}/features.conf is absent or describes other features, so they are made from the audio"
            )
        return usable

    def _blocks(
        self, utterance: str, recording: Callable[[], "Recording"], front_end: FrontEnd
    ) -> Iterator[np.ndarray]:
        stored = self.is_stored(front_end)
        with error_context(utterance):
            if not stored:
                yield from front_end.extract_recording(recording())
                return
            entry = self.data.table("feats.scp")[utterance]
            matrix = read_entry(entry)
            matrix = np.atleast_2d(matrix) if front_end.is_external else matrix  # such as an x-vector
            if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
                raise SpoofkitError(f"{entry} is not a matrix of finite numbers. Extract the features again.")
            if matrix.shape[1] != (feat_dim := self._feat_dims.setdefault(front_end, matrix.shape[1])):
                raise SpoofkitError(
                    f"{entry} has {matrix.shape[1]} dimensions, and others have {feat_dim}. Make all alike."
                )
            yield postprocess_external(matrix, front_end.settings) if front_end.is_external else matrix

    def matrix(self, utterance: str, front_end: FrontEnd) -> np.ndarray:
        return concatenate_blocks(self.utterance(utterance)(front_end))

    def utterance(self, name: str, keep: bool = False) -> FeatureProvider:
        """`keep` saves decoding its audio again for each front end."""
        recording = cache(lambda: _recording(self.audio[name], keep))
        return ListedUtterance(name, self.data, partial(self._blocks, name, recording))


@cache
def _measure_output(settings: FeatureSettings) -> tuple[float, float, int]:
    """Values for each second of audio and for each utterance, and the dimension."""
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, _PROBE_SECONDS * settings.sample_frequency).astype(np.float32)
    with error_context("a test on noise"):
        frames, feat_dim = next(FrontEnd(settings).extract([noise])).shape
    return (0, feat_dim, feat_dim) if frames == 1 else (frames / _PROBE_SECONDS * feat_dim, 0, feat_dim)


def feature_dim(settings: FeatureSettings) -> int:
    return _measure_output(settings)[2]


def archive_bytes(settings: FeatureSettings, seconds: float, utterances: int, compress: bool) -> float:
    each_second, each_utterance, feat_dim = _measure_output(settings)
    values = each_second * seconds + each_utterance * utterances
    return values + 8 * feat_dim * utterances if compress else 4 * values
