"""The utterances of a data directory, whose features may be stored or made on the fly."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, UnreadableAudio, error_context
from spoofkit.base.plugins import is_plugin_file
from spoofkit.base.streams import concatenate_blocks
from spoofkit.features.extract import postprocess_external
from spoofkit.features.plugin_options import read_front_end
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.archives import read_entry
from spoofkit.kaldi.datadir import AudioSource, DataDir
from spoofkit.models.front_end import FrontEnd, Piece

if TYPE_CHECKING:
    from spoofkit.audio.recording import Recording

_OTHER_ENCODER = 0.02  # of the mean value; more than compression or a GPU changes


@dataclass(frozen=True)
class ListedUtterance:
    """All that a worker needs to know of an utterance."""

    name: str
    source: AudioSource | None
    entry: str = ""  # of feats.scp
    stored_for: frozenset[int] = frozenset()  # the keys of the front ends whose features that entry holds
    values: Mapping[str, str] = field(default_factory=dict)  # its own in some tables
    keeps_audio: bool = False

    @cached_property
    def _recording(self) -> "Recording":
        from spoofkit.audio.recording import Recording  # jobs on stored features start faster without the decoders

        assert self.source
        return Recording.of(self.source, self.keeps_audio)

    def decoded_once(self) -> "ListedUtterance":
        return self if self.keeps_audio else replace(self, keeps_audio=True)

    def pieces(self, front_end: FrontEnd) -> Iterator[Piece]:
        with error_context(self.name):
            if front_end.key not in self.stored_for:
                yield from front_end.prepare_recording(self._recording)
                return
            matrix = read_entry(self.entry)
            matrix = np.atleast_2d(matrix) if front_end.is_external else matrix  # such as an x-vector
            if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
                raise SpoofkitError(f"{self.entry} is not a matrix of finite numbers. Extract the features again.")
            yield postprocess_external(matrix, front_end.settings) if front_end.is_external else matrix


class FeatureReader:
    """Uses stored features only if they have the same settings, and for `exact` only if they are not compressed."""

    def __init__(self, data: DataDir, exact: bool = False) -> None:
        self.data = data
        self._exact = exact
        self._stored: dict[int, bool] = {}  # by the front end's key
        self._feat_dim = 0

    @cached_property
    def audio(self) -> dict[str, AudioSource]:
        return self.data.audio()

    def is_stored(self, front_end: FrontEnd) -> bool:
        if front_end.key not in self._stored:
            may_differ = front_end.has_encoder or is_plugin_file(front_end.settings.feature_type)
            is_usable = self._has_usable_features(front_end.settings)
            self._stored[front_end.key] = is_usable and (not may_differ or self._is_from(front_end))
        return self._stored[front_end.key]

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

    def utterance(self, name: str, front_ends: Sequence[FrontEnd], tables: Iterable[str] = ()) -> ListedUtterance:
        stored_for = frozenset(front_end.key for front_end in front_ends if self.is_stored(front_end))
        return ListedUtterance(
            name,
            source=self.audio[name] if len(stored_for) < len(front_ends) else None,
            entry=self.data.table("feats.scp")[name] if stored_for else "",
            stored_for=stored_for,
            values={table: self.data.table(table).get(name, "nothing") for table in tables if self.data.has(table)},
        )

    def matrix(self, name: str, front_end: FrontEnd) -> np.ndarray:
        """Return an utterance's features, (frames, feat_dim)."""
        utterance = self.utterance(name, [front_end])
        matrix = concatenate_blocks(next(front_end.encode([utterance.pieces(front_end)])))
        self._feat_dim = self._feat_dim or matrix.shape[1]
        if matrix.shape[1] != self._feat_dim:
            raise SpoofkitError(
                f"{name}: {utterance.entry} has {matrix.shape[1]} dimensions, and others have {self._feat_dim}. "
                "Make all alike."
            )
        return matrix
