"""From a recording to its features. A worker prepares them, and any pretrained encoder then runs on the device."""

from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from itertools import count, groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from spoofkit.audio.surroundings import Surroundings
from spoofkit.backends.backend import FeatureChunks
from spoofkit.base.console import warn_once
from spoofkit.base.errors import error_context
from spoofkit.base.streams import concatenate_blocks
from spoofkit.features.extract import (
    FeatureFn,
    cepstra_of,
    cut_into_pieces,
    extract_blocks,
    finish,
    load_plugin_analysis,
)
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import AudioSource

if TYPE_CHECKING:
    from spoofkit.audio.recording import Recording
    from spoofkit.nnet.encoders.inputs import EncoderInput, OnnxEncoder
    from spoofkit.nnet.encoders.ssl import SslEncoder

_PROBE_SECONDS = 4
_KEYS = count()


class EncoderPiece(NamedTuple):
    """A piece of a recording that has yet to pass the encoder."""

    inputs: list[np.ndarray]  # each (samples, 1)
    cepstra: np.ndarray | None  # that go beside the encoder's features


Piece = np.ndarray | EncoderPiece  # an array is finished features, (frames, feat_dim)


class FrontEnd:
    def __init__(
        self,
        settings: FeatureSettings,
        device: str = "cpu",
        encoder_folder: Path | None = None,
        encoder_graph: Path | None = None,
        precision: str = "auto",
    ) -> None:
        """A model directory has either its `encoder_folder` or, once it is exported, its `encoder_graph`."""
        self.settings = settings
        self.key = next(_KEYS)  # which a worker's copy has too
        self._encoder_graph = encoder_graph
        self._device = device
        self._precision = precision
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
        """A worker needs no encoder, and loads a user's file for itself."""
        state = {name: value for name, value in vars(self).items() if name not in ("encoder", "runner", "_plugin")}
        return state | ({"_encoder_input": self._encoder_input} if self.has_encoder else {})

    @cached_property
    def encoder(self) -> "SslEncoder":
        from spoofkit.nnet.encoders.ssl import SslEncoder

        return SslEncoder(self.settings, self._device, self._encoder_folder, self._precision)

    @cached_property
    def runner(self) -> "SslEncoder | OnnxEncoder":
        """The encoder, or its exported form."""
        from spoofkit.nnet.encoders.inputs import OnnxEncoder

        return OnnxEncoder(self._encoder_graph, self._device) if self._encoder_graph else self.encoder

    @cached_property
    def _encoder_input(self) -> "EncoderInput":
        return self.runner.input

    @cached_property
    def _plugin(self) -> FeatureFn | None:
        return load_plugin_analysis(self.settings)

    @property
    def needs_device(self) -> bool:
        """Whether `encode` has work to do. If the network tunes a whole wav2vec 2.0, its input is the waveform."""
        if not self.has_encoder:
            return False
        takes_spectra = self._encoder_input.max_length > 0  # as Whisper does
        return takes_spectra or not self.settings.ssl_tuned_stem

    def prepare(self, blocks: FeatureChunks) -> Iterator[Piece]:
        """Do all that needs no device to a recording's samples, as they are read."""
        settings = self.settings
        if not self.has_encoder:
            return extract_blocks(blocks, settings, self._plugin)
        pieces = (
            EncoderPiece(self._encoder_input.pieces(samples, settings), cepstra_of(samples, settings))
            for samples in cut_into_pieces(blocks, settings)
        )
        if self.needs_device:
            return pieces
        return finish(((concatenate_blocks(piece.inputs), piece.cepstra) for piece in pieces), settings)

    def prepare_recording(self, recording: "Recording") -> Iterator[Piece]:
        if self.warning:
            warn_once(self.warning)
        return self.prepare(recording.at(self.settings.sample_frequency))

    def encode(self, utterances: Iterable[Iterable[Piece]]) -> Iterator[Iterator[np.ndarray]]:
        """Yield the features of each utterance. They share batches, so each must be read before the next is taken."""
        numbered: Iterator[Any] = ((number, piece) for number, pieces in enumerate(utterances) for piece in pieces)
        for are_finished, run in groupby(numbered, lambda pair: isinstance(pair[1], np.ndarray)):
            if are_finished:
                yield from (map(itemgetter(1), pairs) for _, pairs in groupby(run, itemgetter(0)))
                continue
            for _, analysed in groupby(self._through_encoder(run), itemgetter(0)):
                yield finish(map(itemgetter(1), analysed), self.settings)

    def _through_encoder(self, pieces: Iterable[tuple[int, EncoderPiece]]) -> Iterator[tuple[int, Any]]:
        """Yield the number of each piece's utterance, with its features and its cepstra."""
        inputs = (((number, piece), samples) for number, piece in pieces for samples in piece.inputs)
        parts = []
        for (number, piece), features in self.runner.batcher.run(inputs):
            parts.append(features)
            if len(parts) == len(piece.inputs):
                yield number, (concatenate_blocks(parts), piece.cepstra)
                parts = []

    def extract(self, blocks: FeatureChunks) -> Iterator[np.ndarray]:
        """Yield the features, (frames, feat_dim), of one recording's samples."""
        for features in self.encode([self.prepare(blocks)]):
            yield from features

    def extract_source(self, source: AudioSource) -> Iterator[np.ndarray]:
        from spoofkit.audio.recording import Recording  # jobs on stored features start faster without the decoders

        return next(self.encode([self.prepare_recording(Recording.of(source))]))


class Utterance(Protocol):
    """What a model can score."""

    def pieces(self, front_end: FrontEnd) -> Iterable[Piece]: ...

    def decoded_once(self) -> "Utterance":
        """Return a form for several front ends to read."""


class WholeRecording(NamedTuple):
    recording: "Recording"

    def pieces(self, front_end: FrontEnd) -> Iterable[Piece]:
        return front_end.prepare_recording(self.recording)

    def decoded_once(self) -> "WholeRecording":
        return self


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
