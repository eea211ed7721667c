"""The systems of a run, and the model directories, front ends and sets that they need."""

import hashlib
import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.augment._augment_settings import STRESS_SET, TRIMMED_SET, AugmentSettings, CopyOptions, SoundSettings
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import write_text
from spoofkit.base._options import as_conf
from spoofkit.base._recipe import conf_path
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.features._front_end_table import EXTERNAL
from spoofkit.features._own_options import read_front_end
from spoofkit.jobs._digests import digest_of, fingerprint
from spoofkit.nnet._network_settings import TrainingSettings
from spoofkit.pipeline._outside import OutsideScores
from spoofkit.scoring._scoring_settings import FusionSettings
from spoofkit.systems import _store
from spoofkit.systems._config import Config, MemberSettings, SystemSettings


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
    def kind(self) -> str:
        return "pretrained" if self.source else self.config.backend


@dataclass
class SystemList:
    systems: dict[str, Config]  # members come before their fusions
    seeds: list[int]
    pretrained: dict[str, Path]
    train: str = "train"
    outside: dict[str, OutsideScores] = field(default_factory=dict)

    @cached_property
    def _made(self) -> dict[str, Config]:
        return {name: config for name, config in self.systems.items() if name not in self.pretrained}

    @cached_property
    def models(self) -> list[PlannedModel]:
        def folder(system: str, seed: int) -> str:
            return system if seed == self.seeds[0] or system not in self._made else f"{system}.seed{seed}"

        models = [PlannedModel(name, name, self.systems[name], [], path) for name, path in self.pretrained.items()]
        for (name, config), seed in product(self._made.items(), self.seeds):
            members = [folder(member, seed) for member in members_of(config)]
            models.append(
                PlannedModel(folder(name, seed), name, config.replacing(SystemSettings, seed=seed), members, None)
            )
        return models

    @cached_property
    def feature_of(self) -> dict[str, str]:
        return {name: _feature_name(config) for name, config in self._made.items() if config.backend != "fusion"}

    @cached_property
    def front_ends(self) -> dict[str, FeatureSettings]:
        return {feature: self.systems[name][FeatureSettings] for name, feature in self.feature_of.items()}

    @cached_property
    def further_sets(self) -> dict[str, list[str]]:
        """What each system must score beside dev and eval: for its own calibration, or for a fusion that it is in."""
        sets: dict[str, set[str]] = {name: set() for name in (*self.pretrained, *self.outside)}
        sets |= {name: {f"dev{set_suffix(config)}"} - {"dev"} for name, config in self._made.items()}
        for name, config in reversed(self._made.items()):
            if config.backend == "fusion":
                fused = [member for member in members_of(config) if member in self._made]
                is_of_singles = all(self.systems[member].backend != "fusion" for member in fused)
                sets[name] |= {"train"} if config[FusionSettings].method == "weighted" and is_of_singles else set()
                for member in members_of(config):
                    sets[member] |= sets[name]
        return {name: sorted(names) for name, names in sets.items()}

    def can_score(self, system: str, name: str) -> bool:
        """Scores from elsewhere have only the sets whose files were given, and external features none that we made."""
        if system in self.outside:
            return name in self.outside[system].files
        if self.systems[system].is_external:
            return name not in (TRIMMED_SET, STRESS_SET) and "_varied" not in name
        return system in self.pretrained or all(self.can_score(each, name) for each in members_of(self.systems[system]))

    @cached_property
    def worth_storing(self) -> dict[str, list[str]]:
        """The sets of each front end."""
        stored: dict[str, set[str]] = {feature: {"dev", "eval"} for feature in self.front_ends}
        for name, feature in self.feature_of.items():
            config = self.systems[name]
            from_audio = config.backend == "nnet" and config[AugmentSettings].needs_audio and not set_suffix(config)
            stored[feature] |= {*self.further_sets[name]} - {"train"} | {
                *[self.train + set_suffix(config)] * (not from_audio)
            }
        ours = (feature for feature, settings in self.front_ends.items() if settings.feature_type != EXTERNAL)
        return {feature: sorted(stored[feature], key=lambda name: (name[0] != "t", name)) for feature in ours}

    @cached_property
    def copies(self) -> dict[str, tuple[str, CopyOptions]]:
        """Each set of augmented copies, with its original."""
        found: dict[str, tuple[str, CopyOptions]] = {}
        for config in filter(set_suffix, self._made.values()):
            system = config[SystemSettings]
            kinds: dict[str, Any] = {"rooms": system.varied_rooms, "telephone": system.telephone_copies}
            how = CopyOptions(copies=system.varied_copies, **kinds, **vars(config[SoundSettings]))
            originals = ["dev"] if config.backend == "fusion" else ["dev", self.train]
            for original in originals:
                if found.setdefault(original + set_suffix(config), (original, how))[1] != how:
                    raise SpoofkitError("two systems have different folders of noise or rooms of one name. Rename one.")
        return dict(sorted(found.items()))

    def gpus(self, wanted: int) -> dict[str, int]:
        """A step lasts as long as the largest share of the batch, so GPUs that would not shrink it are left free."""
        useful = {}
        for name, config in self._made.items():
            if config.backend == "nnet":
                batch = config[TrainingSettings].batch_size
                useful[name] = math.ceil(batch / math.ceil(batch / wanted))
                if useful[name] < wanted:
                    log.info(
                        f"{name} gets {useful[name]} GPUs, not {wanted}: more would not speed up its batches of {batch}"
                    )
        return useful

    def write_configs(self, folder: Path) -> None:
        for feature, settings in self.front_ends.items():
            write_text(folder / f"features/{feature}.conf", as_conf(settings))
        for model in (model for model in self.models if not model.source):
            write_text(folder / f"systems/{model.name}.conf", model.config.as_conf() + _origin_comment(model.config))


def set_suffix(config: Config) -> str:
    """Of the data directories that the system is trained and calibrated on."""
    system = config[SystemSettings]
    kinds = "_rooms" * system.varied_rooms + "_telephone" * system.telephone_copies
    if system.varied_copies and (sounds := config[SoundSettings]) != SoundSettings():
        kinds += (
            "_"
            + fingerprint(
                sounds.noise_snr_min, sounds.noise_snr_max, Path(sounds.noise_dir).name, Path(sounds.rir_dir).name
            )[:6]
        )
    return f"_varied{system.varied_copies}{kinds}" if system.varied_copies else ""


def members_of(config: Config) -> list[str]:
    return [name for name in config[MemberSettings].members.split("+") if name] if config.backend == "fusion" else []


def _feature_name(config: Config) -> str:
    """The conf's own name, with a digest where options have changed it, so that variants never share archives."""
    named, settings = config[SystemSettings].features, config[FeatureSettings]
    if named and not named.endswith((".conf", ".py")):
        if read_front_end(conf_path("features", named)) == settings:
            return named
    else:
        named = re.sub(r"\W+", "_", Path(settings.feature_type).stem)
    return f"{named}-{hashlib.sha256(as_conf(settings.by_content()).encode()).hexdigest()[:6]}"


def _origin_comment(config: Config) -> str:
    """Format 1's stamps notice by it that the model to start from has changed, or the user's network file."""
    network = config.own_files.get("architecture")
    comment = f"# its network's file is {digest_of(network)}\n" if network else ""
    if config.init_from:
        comment += f"# starts from weights {_store.read_description(config.init_from)[1].get('weights_sha256')}\n"
    return comment
