"""A trained system, loaded from its model directory and ready to score."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from spoofkit.audio.surroundings import Silences, Surroundings
from spoofkit.backends.backend import Backend, LoadContext, ModelOutput
from spoofkit.backends.table import BACKENDS
from spoofkit.backends.windowed import WindowedBackend
from spoofkit.base.errors import SpoofkitError
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.config import MemberSettings, SystemSettings
from spoofkit.models.extraction import Extractor, FusionExtractor, Inputs, PerValueExtractor, SingleExtractor
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.fusion_inputs import fusion_inputs
from spoofkit.models.metadata import CHANCE, ModelKind
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.ood import TELEPHONE_TOP_HZ, OodDetector
from spoofkit.nnet.batching import by_length
from spoofkit.nnet.settings import NetworkSettings
from spoofkit.scoring.adaptation_head import AdaptationHead
from spoofkit.scoring.fusion import AndFusion, LinearFusion

# Seconds before, after and between the speech, which hardly any utterance of these corpora exceeds.
_SILENCES_OF_2019_LA = Silences(2.0, 1.5, 3.5)
_SILENCES_OF_2019_PA = Silences(2.25, 2.75, 5.0)  # they also stand in where a model's own are unknown
# What the published weights of these architectures were trained with.
_SURROUNDINGS_OF_IMPORTED = {
    "aasist": Surroundings(_SILENCES_OF_2019_LA, leans_on_silence=True),
    "rawnet": Surroundings(is_speech_only=True),
}


class _LoadOptions(NamedTuple):
    device: str
    trust_code: bool
    full_length: bool
    precision: str


def _surroundings_of(directory: ModelDir) -> Surroundings:
    """Return what a single model is given round the speech, where its front end does not trim."""
    if directory.config.scores_frames:  # nothing is cut, so that each frame keeps its time
        return Surroundings(Silences(math.inf, math.inf, math.inf), leans_on_silence=True)
    if directory.metadata.imported_sha256:
        if directory.config.has_whole_encoder:
            return Surroundings()
        if surroundings := _SURROUNDINGS_OF_IMPORTED.get(directory.settings.get("architecture", "")):
            return surroundings
    return Surroundings(Silences(*directory.metadata.silences or _SILENCES_OF_2019_PA), leans_on_silence=True)


def _was_fitted_on_wide_band(directory: ModelDir) -> bool:
    metadata = directory.metadata
    return (metadata.narrowest_bandwidth or metadata.bandwidth or 0.0) > TELEPHONE_TOP_HZ


def _learned_from_no_line(directory: ModelDir) -> bool:
    """Tell whether we trained its weights, with no augmentation that passes the audio through a telephone line."""
    settings = directory.config.as_dict()
    is_ours = not directory.metadata.imported_sha256 and settings.get("epochs") != 0
    return is_ours and not any(
        settings.get(name) for name in ("channel-augmentation", "telephone-copies", "augment-codec")
    )


class Model:
    """What every kind of model does after its own scoring: the adaptation head, and the calibration.

    Its `extractor` turns an utterance into the inputs that `predict` takes.
    """

    extractor: Extractor

    def __init__(self, directory: ModelDir, options: _LoadOptions) -> None:
        directory.verify_files()
        self.directory = directory
        self.config = directory.config
        self.calibration = directory.calibration
        self.bandwidth = directory.metadata.bandwidth or 0.0  # of the training audio, in Hz
        self.top_frequency = 0.0  # the highest that its front ends analyse, in Hz
        self.attack_types = {self.config[SystemSettings].attack_type}
        self.knows_only_wide_band = _was_fitted_on_wide_band(directory) and directory.was_ever_adapted
        self.group_size = 1  # the utterances that are worth predicting together
        self.scoring_run = self.config[NetworkSettings].scoring_run if self.config.is_network else 0

        self.is_calibrated = not directory.decides_uncalibrated
        self.doubts = dict(directory.doubts)  # the reason for each doubt that all its answers carry
        ood_statistics = directory.read_ood_statistics()
        self.ood_detectors = [OodDetector(**ood_statistics)] if ood_statistics else []
        self.adaptation_head = (
            AdaptationHead(**directory.read_adaptation_head()) if directory.has_adaptation_head else None
        )

    @property
    def attack_types_by_margin(self) -> list[set[str]]:
        """The kinds of attack that each of an output's margins looks for, or without margins its score."""
        return [self.attack_types]

    def silence_limits(self) -> Silences | None:
        """Return the most silence that a recording may have, or None if no part of the model leans on it."""
        surroundings = (front_end.surroundings for front_end in self.front_ends())
        limits = [kept for kept, leans_on_silence, _ in surroundings if leans_on_silence]
        return Silences(*np.min(limits, axis=0).tolist()) if limits else None

    def _predict(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        raise NotImplementedError

    def front_ends(self) -> list[FrontEnd]:
        raise NotImplementedError

    def use_speech_only(self, is_wanted: bool) -> None:
        """Have every front end trim the silence and set the level, or else go back to its own settings."""
        raise NotImplementedError

    def predict_base(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        """Score the utterances without the adaptation head and the calibration."""
        outputs = self._predict(utterances) if utterances else []
        if not all(math.isfinite(output.score) for output in outputs):
            raise SpoofkitError(f"{self.directory} gives a score that is not finite. Check the audio, or train again.")
        return outputs

    def predict(self, utterances: Sequence[Inputs], raw: bool = False) -> list[ModelOutput]:
        """Score the utterances. A `raw` score has passed the adaptation head, but not the calibration."""
        outputs = self.predict_base(utterances)
        if head := self.adaptation_head:
            outputs = [output.map_scores(partial(head.apply, embeddings=output.embeddings)) for output in outputs]
        if self.calibration and not raw:
            outputs = [output.map_scores(self.calibration.apply) for output in outputs]
        return outputs


class SingleModel(Model):
    def __init__(self, directory: ModelDir, options: _LoadOptions) -> None:
        if not options.trust_code:
            directory.refuse_untrusted(directory.plugin_files)
        super().__init__(directory, options)

        is_exported = directory.metadata.is_exported
        encoder_graph = directory.encoder_graph if is_exported else None
        self.front_end = FrontEnd(
            self.config[FeatureSettings], options.device, directory.encoder_dir, encoder_graph, options.precision
        )
        if "feature-type" in self.config.plugin_files:
            self.front_end.prepare([])  # runs the file now, while it is the one that was checked
        if directory.metadata.has_unverified_features:
            self.front_end.warning = (
                f"{directory} was trained on features of unknown origin, and these are made by our own front end. If "
                "those were made elsewhere, the scores mean nothing: train with --features=external instead."
            )
        self.top_frequency = self.front_end.settings.high_freq_hz
        self.front_end.untrimmed_surroundings = _surroundings_of(directory)
        if not directory.was_ever_adapted:
            self.knows_only_wide_band = _was_fitted_on_wide_band(directory) and _learned_from_no_line(directory)

        if directory.metadata.feat_dim is None:
            raise KeyError("rows")
        self.feat_dim = directory.metadata.feat_dim
        context = LoadContext(
            self.config,
            self.feat_dim,
            self.front_end,
            directory.encoder_dir,
            directory.network_graph,
            options.device,
            options.full_length,
            options.precision,
        )
        exported_code = BACKENDS[self.config.backend].exported_code if is_exported else ""
        backend_class = resolve_name(exported_code) if exported_code else self.config.backend_class
        self.backend: Backend = backend_class(directory.read_weights(), context)

        group_sizes = [self.backend.inference.batcher.group_size] if isinstance(self.backend, WindowedBackend) else []
        if self.front_end.needs_device:
            group_sizes.append(self.front_end.runner.batcher.group_size)
        self.group_size = max(group_sizes, default=1)
        host_backend = None if group_sizes else self.backend
        self.extractor: SingleExtractor = SingleExtractor(str(directory), self.front_end, self.feat_dim, host_backend)

    def front_ends(self) -> list[FrontEnd]:
        return [self.front_end]

    def use_speech_only(self, is_wanted: bool) -> None:
        own = self.config[FeatureSettings]
        levelled = replace(own, normalise_level=True) if self.scoring_run else replace(own, speech_only=True)
        self.front_end.settings = levelled if is_wanted else own

    def _predict(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        return list(utterances) if self.extractor.backend else by_length(self._predict_in_order, utterances)

    def _predict_in_order(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        features = self.front_end.encode(utterances)
        return self.backend.predict(map(self.extractor.check, features))


class FusionModel(Model):
    def __init__(self, directory: ModelDir, options: _LoadOptions) -> None:
        super().__init__(directory, options)
        if not directory.members:
            raise KeyError("member_names")
        self.members = [_load(member, options) for member in directory.members]
        self.top_frequency = max(member.top_frequency for member in self.members)
        self.attack_types = set().union(*(member.attack_types for member in self.members))
        if not directory.was_ever_adapted:
            self.knows_only_wide_band = any(member.knows_only_wide_band for member in self.members)
        self.group_size = max(member.group_size for member in self.members)
        self.extractor = FusionExtractor([member.extractor for member in self.members])
        if not self.ood_detectors:
            self.ood_detectors = [detector for member in self.members for detector in member.ood_detectors]
        inherited = {kind: reason for member in self.members for kind, reason in member.doubts.items()}
        if directory.read_dev_errors() or directory.was_ever_adapted:  # the whole was measured, so that counts
            inherited.pop(CHANCE, None)
        self.doubts = inherited | self.doubts

    def _predict_members(self, utterances: Sequence[Inputs], raw: bool) -> list[list[ModelOutput]]:
        members = enumerate(self.members)
        return [member.predict([inputs[index] for inputs in utterances], raw) for index, member in members]

    def front_ends(self) -> list[FrontEnd]:
        return [front_end for member in self.members for front_end in member.front_ends()]

    def use_speech_only(self, is_wanted: bool) -> None:
        for member in self.members:
            member.use_speech_only(is_wanted or member.directory.metadata.is_speech_only)


def _embeddings_by_utterance(by_member: Sequence[list[ModelOutput]]) -> list[tuple[np.ndarray, ...]]:
    by_utterance = zip(*by_member, strict=True)
    return [tuple(vector for output in outputs for vector in output.embeddings) for outputs in by_utterance]


class LinearFusionModel(FusionModel):
    def __init__(self, directory: ModelDir, options: _LoadOptions) -> None:
        super().__init__(directory, options)
        self._fusion = LinearFusion(**(directory.metadata.linear_fusion or {}))
        self._inputs = fusion_inputs(self.config[MemberSettings], directory.metadata.member_names)
        for member, fusion_input in zip(self.members, self._inputs, strict=True):
            if not fusion_input.is_raw and not member.calibration:
                raise member.directory.not_calibrated()

    def _predict(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        by_member = self._predict_members(utterances, raw=True)
        columns = []
        for member, fusion_input, outputs in zip(self.members, self._inputs, by_member, strict=True):
            raw_scores = np.array([output.score for output in outputs])
            columns.append(fusion_input.from_raw_scores(member.directory, raw_scores))
        scores = self._fusion.apply(np.column_stack(columns)).tolist()
        embeddings = _embeddings_by_utterance(by_member)
        return [ModelOutput(score, score, vectors) for score, vectors in zip(scores, embeddings, strict=True)]


class AndFusionModel(FusionModel):
    def __init__(self, directory: ModelDir, options: _LoadOptions) -> None:
        super().__init__(directory, options)
        self._fusion = AndFusion([member.threshold for member in directory.members])
        self.is_calibrated = directory.is_calibrated

    @property
    def attack_types_by_margin(self) -> list[set[str]]:
        return [member.attack_types for member in self.members]

    def _predict(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        by_member = self._predict_members(utterances, raw=False)
        log_odds = np.array([[output.log_odds for output in outputs] for outputs in by_member]).T
        scores = self._fusion.apply(log_odds).tolist()
        margins = map(tuple, self._fusion.margins(log_odds).tolist())
        rows = zip(scores, _embeddings_by_utterance(by_member), margins, strict=True)
        return [ModelOutput(score, score, vectors, member_margins) for score, vectors, member_margins in rows]


class PerValueModel(FusionModel):
    """Each utterance is scored by the member for its value. Their embeddings share no space, so it gives none."""

    def __init__(self, directory: ModelDir, options: _LoadOptions) -> None:
        super().__init__(directory, options)
        self._member_of = dict(zip(directory.metadata.member_names, self.members, strict=True))
        extractors = {value: member.extractor for value, member in self._member_of.items()}
        self.extractor = PerValueExtractor(str(directory), f"utt2{self.config[SystemSettings].per}", extractors)

    def _predict(self, utterances: Sequence[Inputs]) -> list[ModelOutput]:
        outputs = {
            value: iter(member.predict([inputs for own, inputs in utterances if own == value], raw=True))
            for value, member in self._member_of.items()
        }
        scores = [next(outputs[value]).score for value, _ in utterances]
        return [ModelOutput(score, score) for score in scores]


_MODEL_CLASSES = {
    ModelKind.SINGLE: SingleModel,
    ModelKind.LINEAR_FUSION: LinearFusionModel,
    ModelKind.AND_FUSION: AndFusionModel,
    ModelKind.PER_VALUE: PerValueModel,
}


def _load(directory: ModelDir, options: _LoadOptions) -> Model:
    directory.require_audio_model()
    with directory.explaining_missing_entries():
        model = _MODEL_CLASSES[directory.kind](directory, options)
    if directory.metadata.is_speech_only:
        model.use_speech_only(True)
    return model


def load_model(
    directory: ModelDir,
    device: str = "cpu",
    trust_code: bool = False,
    full_length: bool = False,
    precision: str = "auto",
) -> Model:
    """Load a model directory.

    With `full_length`, a network whose paper scores only the opening of a recording scores all of it, in windows.
    """
    return _load(directory, _LoadOptions(device, trust_code, full_length, precision))


def load_single_model(
    directory: ModelDir, device: str = "cpu", trust_code: bool = False, precision: str = "auto"
) -> SingleModel:
    model = load_model(directory, device, trust_code, precision=precision)
    if not isinstance(model, SingleModel):
        raise SpoofkitError(f"{directory} is a fusion. Name one of its systems.")
    return model
