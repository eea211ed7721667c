"""The systems of a run, and the model directories, front ends and sets that they need."""

import hashlib
import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

from spoofkit.augment.settings import (
    STRESS_SET,
    TRIMMED_SET,
    AugmentSettings,
    NoiseRirSettings,
    OfflineAugmentOptions,
)
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_text
from spoofkit.base.options import as_conf
from spoofkit.base.recipe import conf_path
from spoofkit.features.plugin_options import read_front_end
from spoofkit.features.settings import FeatureSettings
from spoofkit.jobs.digests import fingerprint
from spoofkit.models.config import Config, MemberSettings, SystemSettings
from spoofkit.models.model_dir import ModelDir
from spoofkit.nnet.settings import TrainingSettings
from spoofkit.pipeline.external_systems import ExternalScores
from spoofkit.scoring.settings import FusionSettings


class PlannedModel(NamedTuple):
    """One model directory."""

    name: str
    system: str
    config: Config
    members: list[str]  # of a fusion
    source: Path | None  # of a pretrained model, which is used as it is

    @property
    def suffix(self) -> str:
        """Of the data directories that it is trained and calibrated on."""
        return "" if self.source else set_suffix(self.config)

    @property
    def is_trained(self) -> bool:
        """Whether the run trains it, as opposed to fusing or copying it."""
        return not self.source and not self.config.is_fusion

    @property
    def is_fused(self) -> bool:
        return not self.source and self.config.is_fusion

    @property
    def needs_torch(self) -> bool:
        return ModelDir(self.source).needs_torch if self.source else self.config.needs_torch


@dataclass
class SystemList:
    systems: dict[str, Config]  # members come before their fusions
    seeds: list[int]
    pretrained: dict[str, Path]
    train: str = "train"
    external: dict[str, ExternalScores] = field(default_factory=dict)
    dev: str = "dev"  # the set that chooses epochs, and on which scores are calibrated and fused

    @cached_property
    def _made(self) -> dict[str, Config]:
        """The systems that the run trains or fuses."""
        return {name: config for name, config in self.systems.items() if name not in self.pretrained}

    def _folder_name(self, system: str, seed: int) -> str:
        has_own_folder = f"{system}.seed{seed}" in self.external or (system in self._made and seed != self.seeds[0])
        return f"{system}.seed{seed}" if has_own_folder else system

    @cached_property
    def models(self) -> list[PlannedModel]:
        models = [PlannedModel(name, name, self.systems[name], [], path) for name, path in self.pretrained.items()]
        for (system, config), seed in product(self._made.items(), self.seeds):
            members = [self._folder_name(member, seed) for member in members_of(config)]
            seeded = config.replacing(SystemSettings, seed=seed)
            models.append(PlannedModel(self._folder_name(system, seed), system, seeded, members, source=None))
        return models

    @cached_property
    def feature_of(self) -> dict[str, str]:
        """The name of the front end of each system that is trained."""
        return {name: _feature_name(config) for name, config in self._made.items() if not config.is_fusion}

    @cached_property
    def front_ends(self) -> dict[str, FeatureSettings]:
        return {feature: self.systems[name][FeatureSettings] for name, feature in self.feature_of.items()}

    def _standardises_on_train(self, fusion: Config) -> bool:
        members = [self._made[member] for member in members_of(fusion) if member in self._made]
        return fusion[FusionSettings].method == "weighted" and not any(member.is_fusion for member in members)

    @cached_property
    def extra_sets(self) -> dict[str, list[str]]:
        """What each system must score beside dev and eval: for its own calibration, or for a fusion that it is in."""
        sets: dict[str, set[str]] = {name: {self.dev} - {"dev"} for name in (*self.systems, *self.external)}
        for name, config in reversed(self._made.items()):  # fusions come before their members
            if suffix := set_suffix(config):
                sets[name].add(self.dev + suffix)
            if config.is_fusion and self._standardises_on_train(config):
                sets[name].add("train")
            for member in members_of(config):
                sets[member] |= sets[name]
        return {name: sorted(names) for name, names in sets.items()}

    def can_score(self, system: str, set_name: str) -> bool:
        """External scores exist only for the sets that were given, and external features for no set that we made."""
        if system in self.external:
            return set_name in self.external[system].files
        config = self.systems[system]
        if config.has_external_features:
            return set_name not in (TRIMMED_SET, STRESS_SET) and "_varied" not in set_name
        return system in self.pretrained or all(self.can_score(member, set_name) for member in members_of(config))

    @cached_property
    def sets_to_store(self) -> dict[str, list[str]]:
        """For each front end of ours, the sets whose features are worth storing. Training sets come first."""
        sets: dict[str, set[str]] = {}
        for system, feature in self.feature_of.items():
            config = self.systems[system]
            if config.has_external_features:
                continue
            sets.setdefault(feature, {"dev", "eval"})
            sets[feature].update(name for name in self.extra_sets[system] if name != "train")
            suffix = set_suffix(config)
            augments_online = config.is_network and config[AugmentSettings].needs_audio and not suffix
            if not augments_online:
                sets[feature].add(self.train + suffix)
        return {
            feature: sorted(names, key=lambda name: (not name.startswith("train"), name))
            for feature, names in sets.items()
        }

    @cached_property
    def copies(self) -> dict[str, tuple[str, OfflineAugmentOptions]]:
        """Each set of augmented copies, with the name of its original and the options that make it."""
        copies: dict[str, tuple[str, OfflineAugmentOptions]] = {}
        for config in filter(set_suffix, self._made.values()):
            system = config[SystemSettings]
            options = OfflineAugmentOptions(
                copies=system.augmented_copies,
                rooms=system.channel_augmentation,
                telephone=system.telephone_copies,
                **vars(config[NoiseRirSettings]),
            )
            originals = [self.dev] if config.is_fusion else [self.dev, self.train]
            for original in originals:
                name = original + set_suffix(config)
                if name in copies and copies[name] != (original, options):
                    raise SpoofkitError("two systems have different folders of noise or rooms of one name. Rename one.")
                copies[name] = original, options
        return dict(sorted(copies.items()))

    def gpus(self, wanted: int) -> dict[str, int]:
        """Return each network's number of GPUs. Those that would not shrink the largest share of a batch stay free."""
        useful = {}
        for name, config in self._made.items():
            if not config.is_network:
                continue
            if config[SystemSettings].per:  # its models are trained one after another, in one process
                useful[name] = 1
                continue
            batch = config[TrainingSettings].batch_size
            largest_share = math.ceil(batch / wanted)
            useful[name] = math.ceil(batch / largest_share)
            if useful[name] < wanted:
                log.info(
                    f"{name} gets {useful[name]} GPUs, not {wanted}: more would not speed up its batches of {batch}"
                )
        return useful

    def write_configs(self, folder: Path) -> None:
        for feature, settings in self.front_ends.items():
            write_text(folder / f"features/{feature}.conf", as_conf(settings))
        for model in self.models:
            if not model.source:
                write_text(folder / f"systems/{model.name}.conf", model.config.as_conf())


def set_suffix(config: Config) -> str:
    """Return the ending of the names of the data directories that the system is trained and calibrated on."""
    system = config[SystemSettings]
    if not system.augmented_copies:
        return ""
    suffix = f"_varied{system.augmented_copies}"
    if system.channel_augmentation:
        suffix += "_rooms"
    if system.telephone_copies:
        suffix += "_telephone"
    sounds = config[NoiseRirSettings]
    if sounds != NoiseRirSettings():
        folder_names = Path(sounds.noise_dir).name, Path(sounds.rir_dir).name
        suffix += "_" + fingerprint(sounds.noise_snr_min, sounds.noise_snr_max, *folder_names)[:6]
    return suffix


def members_of(config: Config) -> list[str]:
    return [name for name in config[MemberSettings].members.split("+") if name] if config.is_fusion else []


def _feature_name(config: Config) -> str:
    """The conf's own name, with a digest where options have changed it, so that variants never share archives."""
    named = config[SystemSettings].features
    settings = config[FeatureSettings]
    if named and not named.endswith((".conf", ".py")):
        if read_front_end(conf_path("features", named)) == settings:
            return named
    else:
        named = re.sub(r"\W+", "_", Path(settings.feature_type).stem)
    return f"{named}-{hashlib.sha256(as_conf(settings.with_digest()).encode()).hexdigest()[:6]}"
