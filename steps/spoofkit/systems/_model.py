"""A trained system, loaded from its model directory."""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from spoofkit.backends._backend import Blocks, Heard, Setup
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._tensors import load_arrays
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._digests import digest_of
from spoofkit.scoring._calibration import Calibration
from spoofkit.scoring._correction import Correction
from spoofkit.scoring._fusion import Fusion
from spoofkit.scoring._scoring_settings import FusionSettings
from spoofkit.systems import _store
from spoofkit.systems._config import MemberSettings, SystemSettings
from spoofkit.systems._familiarity import Familiarity
from spoofkit.systems._frontend import FrontEnd, Utterance
from spoofkit.systems._locating import locate
from spoofkit.systems._members import Role, roles


class Model:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.config, self.description = _store.read_description(folder)
        stored = _store.read_calibration(folder)
        self.calibration = Calibration(**stored) if stored else None
        self.is_uncalibrated = not stored and _store.IMPORTED in self.description
        self.uncalibrated = [folder] * self.is_uncalibrated  # it, or the members that decide in it
        self.bandwidth: float = self.description.get("bandwidth", 0.0)
        self.has_network = self.config.backend == "nnet"
        self.attack_types = {self.config[SystemSettings].attack_type}
        self.familiarities = list(filter(None, [Familiarity.read(folder)]))
        self.top_frequency = 0.0
        self.hears_twice = False  # it has several members, so decoded audio is worth keeping
        self.correction = self._read_correction()

    def _read_correction(self) -> Correction | None:
        if _store.CORRECTED not in self.description:
            return None
        if digest_of(path := self.folder / _store.CORRECTION) != self.description[_store.CORRECTED]:
            raise _not_as_trained(path)
        return Correction(**load_arrays(path)[0])

    def _hear(self, utterances: Sequence[Utterance]) -> list[Heard]:
        raise NotImplementedError

    def uncorrected(self, utterances: Sequence[Utterance]) -> list[Heard]:
        """As the weights alone give it."""
        heard = self._hear(utterances)
        if not all(math.isfinite(each.score) for each in heard):
            raise SpoofkitError(f"{self.folder} gives a score that is not finite. Check the audio, or train again.")
        return heard

    def hear(self, utterances: Sequence[Utterance], raw: bool = False) -> list[Heard]:
        heard = self.uncorrected(utterances)
        if correction := self.correction:
            slope = float(correction.line[0])
            heard = [each.mapped(partial(_line, slope, correction.shift(each.vectors))) for each in heard]
        return [each.mapped(self.calibration.apply) for each in heard] if self.calibration and not raw else heard

    def scores(self, utterances: Sequence[Utterance], raw: bool = False) -> list[float]:
        return [each.score for each in self.hear(utterances, raw)]

    @property
    def threshold(self) -> float:
        return 0.0 if self.is_uncalibrated else self.required_calibration().threshold

    def required_calibration(self) -> Calibration:
        if self.calibration is None:
            raise SpoofkitError(f"{self.folder} is not calibrated. Run stage 5, or local/calibrate.py on dev scores.")
        return self.calibration


def _line(slope: float, shift: float, score: float) -> float:
    return slope * score + shift


def _not_as_trained(path: Path) -> SpoofkitError:
    return SpoofkitError(f"{path} is missing or is not the file that was trained. Copy the whole model again.")


class SingleModel(Model):
    def __init__(self, folder: Path, device: str, trust_code: bool, hears_all: bool) -> None:
        super().__init__(folder)
        code = self.config.own_files.values()
        _store.refuse_untrusted(folder, () if trust_code else code)
        for path in (weights := folder / _store.WEIGHTS, *code):
            if not path.is_file() or digest_of(path) != self.description[_store.digest_fact(path.name)]:
                raise _not_as_trained(path)
        self.front_end = FrontEnd(self.config[FeatureSettings], device, folder / _store.ENCODER)
        if "feature-type" in self.config.own_files:
            self.front_end.of_samples([])  # runs the file now, while it is the one that was checked
        if self.description.get(_store.UNVOUCHED):
            self.front_end.warning = (
                f"{folder} was trained on features of unknown origin, and these are made by our own front end. If "
                "those were made elsewhere, the scores mean nothing: train with --features=external instead."
            )
        self.top_frequency = self.front_end.settings.top
        self.rows: int = self.description["rows"]
        setup = Setup(self.config, self.rows, self.front_end, folder, device, hears_all)
        self.backend = self.config.backend_class(load_arrays(weights)[0], setup)

    def features(self, utterance: Utterance) -> Blocks:
        for block in utterance(self.front_end):
            if block.shape[1] != self.rows:
                raise SpoofkitError(
                    f"the features have {block.shape[1]} dimensions, but {self.folder} takes {self.rows}. "
                    "Give it the features that it was trained on, or a wav.scp."
                )
            yield block

    def _hear(self, utterances: Sequence[Utterance]) -> list[Heard]:
        streams = [iter(self.features(utterance)) for utterance in utterances]
        heard = self.backend.hear(streams)
        deque(chain(*streams), maxlen=0)  # a network may stop early, but a fault of the audio shows only at its end
        return heard

    def embed(self, utterance: Utterance) -> np.ndarray:
        return self.backend.embed(self.features(utterance))


class FusionModel(Model):
    def __init__(self, folder: Path, device: str, trust_code: bool, hears_all: bool) -> None:
        super().__init__(folder)
        self.fusion = Fusion(**self.description["fusion"])
        if not self.description["has_models"]:
            raise SpoofkitError(f"{folder} was fused from score files, so it cannot score audio. Fuse with --model.")
        count = len(self.fusion.weights)
        folders = (folder / _store.MEMBERS / str(number) for number in range(1, count + 1))
        self.members = [load_model(member, device, trust_code, hears_all) for member in folders]
        self.has_network = any(member.has_network for member in self.members)
        self.familiarities = self.familiarities or [each for member in self.members for each in member.familiarities]
        self.top_frequency = max(member.top_frequency for member in self.members)
        self.hears_twice = count > 1 or self.members[0].hears_twice
        self.attack_types = {kind for member in self.members for kind in member.attack_types}
        self.needs_all = self.config[FusionSettings].method == "all"
        self._roles = roles(self.config[MemberSettings], self.description["member_names"])
        self.uncalibrated = [name for member in self.members for name in member.uncalibrated] * self.needs_all
        for member, role in zip(self.members, self._roles, strict=True):
            if not role.is_raw and not (self.needs_all and member.is_uncalibrated):
                member.required_calibration()

    def _entering(self, member: Model, role: Role, utterances: Sequence[Utterance]) -> tuple[np.ndarray, list[Heard]]:
        heard = member.hear(utterances, raw=not self.needs_all)
        if self.needs_all:
            return np.array([each.log_odds for each in heard]) - member.threshold, heard
        raw = np.array([each.score for each in heard])
        return role.entering(raw if role.is_raw else member.required_calibration().linear(raw)), heard

    def _hear(self, utterances: Sequence[Utterance]) -> list[Heard]:
        columns, by_member = zip(*map(self._entering, self.members, self._roles, repeat(utterances)), strict=True)
        fused = []
        for row, of_members in zip(np.array(columns).T, zip(*by_member, strict=True), strict=True):
            score = float(row.min() if self.needs_all else self.fusion.apply(row))
            vectors = tuple(vector for each in of_members for vector in each.vectors)
            fused.append(Heard(score, score, vectors, tuple(row.tolist()) * self.needs_all))
        return fused


def load_model(folder: Path, device: str = "cpu", trust_code: bool = False, hears_all: bool = False) -> Model:
    """With `hears_all`, a network whose paper scores only the opening of a recording scores all of it, in windows."""
    folder = locate(folder)
    kind = FusionModel if _store.read_description(folder)[0].backend == "fusion" else SingleModel
    try:
        return kind(folder, device, trust_code, hears_all)
    except (KeyError, TypeError) as error:
        raise SpoofkitError(f"{folder / _store.DESCRIPTION} is incomplete ({error}). Copy the model again.") from error


def load_single_model(folder: Path, device: str = "cpu", trust_code: bool = False) -> SingleModel:
    if not isinstance(model := load_model(folder, device, trust_code), SingleModel):
        raise SpoofkitError(f"{folder} is a fusion. Name one of its systems.")
    return model
