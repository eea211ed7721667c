"""Features of a recording or of a data directory, whether stored or made on the fly."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spoofkit.backends.backend import Blocks
from spoofkit.base.console import log, warn_once
from spoofkit.base.errors import SpoofkitError, UnreadableAudio, concerning
from spoofkit.base.plugins import is_own_file
from spoofkit.base.streams import join
from spoofkit.features.extract import Encoder, extract_blocks, from_elsewhere, own_analysis
from spoofkit.features.feature_settings import FeatureSettings
from spoofkit.features.plugin_options import read_front_end
from spoofkit.kaldi.archives import read_entry
from spoofkit.kaldi.datadir import AudioSource, DataDir

if TYPE_CHECKING:
    from spoofkit.audio.recording import Recording
    from spoofkit.nnet.ssl_encoder import SslEncoder

_PROBE_SECONDS = 4
_OTHER_ENCODER = 0.02  # of the mean value; more than compression or a GPU changes


class FrontEnd:
    def __init__(self, settings: FeatureSettings, device: str = "cpu", encoder_folder: Path | None = None) -> None:
        self.settings, self._device, self._encoder_folder = settings, device, encoder_folder
        self.has_encoder = settings.row.has_encoder
        self.is_external = settings.row.is_external
        self.warning = ""  # for whoever makes its features from audio

    def __getstate__(self) -> dict[str, Any]:
        """A loader process that needs the encoder, or a user's file, loads its own."""
        return {name: value for name, value in vars(self).items() if name not in ("encoder", "_analysis")}

    @cached_property
    def encoder(self) -> "SslEncoder":
        from spoofkit.nnet.ssl_encoder import SslEncoder

        return SslEncoder(self.settings, self._device, self._encoder_folder)

    @cached_property
    def _analysis(self) -> Encoder | None:
        return self.encoder if self.has_encoder else own_analysis(self.settings)

    def of_samples(self, blocks: Blocks) -> Iterator[np.ndarray]:
        return extract_blocks(blocks, self.settings, self._analysis)

    def of_recording(self, recording: "Recording") -> Iterator[np.ndarray]:
        if self.warning:
            warn_once(self.warning)
        return self.of_samples(recording.at(self.settings.sample_frequency))

    def of_audio(self, source: AudioSource) -> Iterator[np.ndarray]:
        return self.of_recording(_recording(source))


def _recording(source: AudioSource, keep: bool = False) -> "Recording":
    from spoofkit.audio.recording import Recording  # jobs on stored features start faster without the decoders

    return Recording.of(source, keep)


# An utterance, as far as a model is concerned: something that gives its features for any front end.
Utterance = Callable[[FrontEnd], Blocks]


class FeatureReader:
    """Uses stored features only if they have the same settings, and for `exact` only if they are not compressed."""

    def __init__(self, data: DataDir, exact: bool = False) -> None:
        self.data, self._exact = data, exact
        self._stored: dict[FrontEnd, bool] = {}
        self._rows: dict[FrontEnd, int] = {}

    @cached_property
    def audio(self) -> dict[str, AudioSource]:
        return self.data.audio()

    def is_stored(self, front_end: FrontEnd) -> bool:
        if front_end not in self._stored:
            may_differ = front_end.has_encoder or is_own_file(front_end.settings.feature_type)
            is_usable = self._has_usable_features(front_end.settings)
            self._stored[front_end] = is_usable and (not may_differ or self._is_from(front_end))
        return self._stored[front_end]

    def _is_from(self, front_end: FrontEnd) -> bool:
        """Equal settings do not make an equal encoder or own front end: its files may have changed."""
        name = self.data.utterances[0]
        try:
            with concerning(name):
                fresh = join(front_end.of_audio(self.audio[name]))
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
        if settings.row.is_external:
            if not data.has("feats.scp"):
                raise SpoofkitError(
                    f"{data.path} has no feats.scp. The features of this system are external, so we cannot make them "
                    "from audio. Make them as those of its training were made."
                )
            return bool(data.column("feats.scp"))
        if not data.has("feats.scp") or (self._exact and data.has("feats.compressed") and data.has("wav.scp")):
            return False
        if data.has("features.conf"):
            usable = read_front_end(data.path / "features.conf").by_content() == settings.by_content()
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
        with concerning(utterance):
            if not stored:
                yield from front_end.of_recording(recording())
                return
            entry = self.data.table("feats.scp")[utterance]
            matrix = read_entry(entry)
            matrix = np.atleast_2d(matrix) if front_end.is_external else matrix  # such as an x-vector
            if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
                raise SpoofkitError(f"{entry} is not a matrix of finite numbers. Extract the features again.")
            if matrix.shape[1] != (rows := self._rows.setdefault(front_end, matrix.shape[1])):
                raise SpoofkitError(
                    f"{entry} has {matrix.shape[1]} dimensions, and others have {rows}. Make all alike."
                )
            yield from_elsewhere(matrix, front_end.settings) if front_end.is_external else matrix

    def matrix(self, utterance: str, front_end: FrontEnd) -> np.ndarray:
        return join(self.utterance(utterance)(front_end))

    def utterance(self, name: str, keep: bool = False) -> Utterance:
        """`keep` saves decoding its audio again for each front end."""
        return partial(self._blocks, name, cache(lambda: _recording(self.audio[name], keep)))


@cache
def _values_and_rows(settings: FeatureSettings) -> tuple[float, float, int]:
    """Values for each second of audio and for each utterance, and the dimension."""
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, _PROBE_SECONDS * settings.sample_frequency).astype(np.float32)
    with concerning("a trial on noise"):
        frames, rows = next(FrontEnd(settings).of_samples([noise])).shape
    return (0, rows, rows) if frames == 1 else (frames / _PROBE_SECONDS * rows, 0, rows)


def feature_rows(settings: FeatureSettings) -> int:
    return _values_and_rows(settings)[2]


def archive_bytes(settings: FeatureSettings, seconds: float, utterances: int, compress: bool) -> float:
    each_second, each_utterance, rows = _values_and_rows(settings)
    values = each_second * seconds + each_utterance * utterances
    return values + 8 * rows * utterances if compress else 4 * values
