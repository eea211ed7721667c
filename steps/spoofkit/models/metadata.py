"""What a model directory records about its model, beside the settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from spoofkit.backends.table import FUSION
from spoofkit.scoring.settings import AND_METHOD

# The doubts that all the answers of a model may carry.
SHORTCUT = "shortcut"
CHANCE = "no_better_than_chance"


class ModelKind(Enum):
    SINGLE = "single"  # one front end and one back end
    LINEAR_FUSION = "linear fusion"  # a weighted sum of the members' scores
    AND_FUSION = "AND fusion"  # accepts only what every member accepts
    PER_VALUE = "one model for each value of a table"  # its members are named after the values
    EXTERNAL_SCORES = "external scores"  # score files from another program, with no model


@dataclass(frozen=True)
class ModelMetadata:
    """Each kind of model leaves the fields that do not concern it at their defaults."""

    kind: ModelKind = ModelKind.SINGLE
    bandwidth: float | None = None  # of the bona fide training audio, in Hz
    narrowest_bandwidth: float | None = None  # that a tenth of that audio does not exceed
    silences: Sequence[float] | None = None  # `surroundings.Silences` that its training audio hardly ever exceeded
    train_sets: Mapping[str, Any] = field(default_factory=dict)  # the counts of each set that was pooled
    can_score_audio: bool = True  # false if score files stand in for any of its models

    frame_shift: float | None = None  # in seconds, if it keeps a score for each frame
    feat_dim: int | None = None
    train_utterances: int | None = None
    has_unverified_features: bool = False  # it was trained on stored features that no features.conf described
    imported_sha256: str = ""  # of the file that its weights were imported from

    member_names: Sequence[str] = ()
    linear_fusion: Mapping[str, Any] | None = None  # the fields of `scoring.fusion.LinearFusion`
    member_thresholds: Sequence[float] = ()  # of an AND fusion

    is_exported: bool = False  # its networks are ONNX files

    # Adapting sets these two; see `ModelDir.write_adaptation`.
    is_speech_only: bool = False  # every front end trims the silence and sets the level
    doubts: Mapping[str, str] = field(default_factory=dict)  # the reason for each doubt that all its answers carry

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "ModelMetadata":
        """Read the entries of model.json."""
        kind = _kind_of(stored)
        fusion = stored.get("fusion")
        return cls(
            kind=kind,
            bandwidth=stored.get("bandwidth"),
            narrowest_bandwidth=stored.get("narrowest_bandwidth"),
            silences=stored.get("silences"),
            train_sets=stored.get("train_sets", {}),
            can_score_audio=stored.get("has_models", True),
            frame_shift=stored.get("frame_shift"),
            feat_dim=stored.get("rows"),
            train_utterances=stored.get("train_utterances"),
            has_unverified_features=stored.get("features_unvouched", False),
            imported_sha256=stored.get("imported_sha256", ""),
            is_exported=stored.get("runtime") == "onnx",
            is_speech_only=stored.get("speech_only", False),
            doubts=stored.get("doubts", {}),
            member_names=tuple(stored.get("member_names", ())),
            linear_fusion=fusion if kind is ModelKind.LINEAR_FUSION else None,
            member_thresholds=stored.get("member_thresholds", ()),
        )

    def to_json(self) -> dict[str, Any]:
        """Return the entries of model.json. Their order is part of the format, since a calibration hashes it."""
        entries: dict[str, Any] = {"rows": self.feat_dim}
        if self.kind is not ModelKind.SINGLE:
            entries["fusion"] = self.linear_fusion
            entries["member_thresholds"] = list(self.member_thresholds) or None
            entries["member_names"] = list(self.member_names)
            entries["has_models"] = self.can_score_audio
        entries["bandwidth"] = self.bandwidth
        entries["narrowest_bandwidth"] = self.narrowest_bandwidth
        entries["silences"] = self.silences
        entries["train_utterances"] = self.train_utterances
        entries["frame_shift"] = self.frame_shift
        if self.train_sets:
            entries["train_sets"] = self.train_sets
        if self.has_unverified_features:
            entries["features_unvouched"] = True
        if self.imported_sha256:
            entries["imported_sha256"] = self.imported_sha256
        if self.kind is ModelKind.EXTERNAL_SCORES:
            entries["outside"] = True
        return {key: value for key, value in entries.items() if value is not None}


def _kind_of(stored: Mapping[str, Any]) -> ModelKind:
    settings = stored["settings"]
    if "outside" in stored:
        return ModelKind.EXTERNAL_SCORES
    if settings.get("backend") != FUSION:
        return ModelKind.PER_VALUE if "member_names" in stored else ModelKind.SINGLE
    return ModelKind.AND_FUSION if settings.get("method") == AND_METHOD else ModelKind.LINEAR_FUSION
