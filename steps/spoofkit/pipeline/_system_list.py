"""From run.sh's --systems and --seeds to one resolved config for each model directory."""

import hashlib
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.augment._augment_settings import STRESS_SET, TRIMMED_SET, AugmentSettings, CopyOptions, SoundSettings
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, concerning
from spoofkit.base._files import write_text
from spoofkit.base._options import COMMAND_LINE, Assignment, as_conf, as_dict, as_text, assignment
from spoofkit.base._recipe import conf_path
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.features._front_end_table import EXTERNAL
from spoofkit.features._own_options import read_front_end
from spoofkit.jobs._digests import digest_of, fingerprint
from spoofkit.nnet._declared import all_declared, options_of
from spoofkit.nnet._network_settings import NetworkSettings, TrainingSettings
from spoofkit.pipeline._outside import WORD, OutsideScores
from spoofkit.scoring._scoring_settings import FusionSettings
from spoofkit.systems import _store
from spoofkit.systems._config import Config, MemberSettings, Overrides, SystemSettings, resolve
from spoofkit.systems._locating import locate
from spoofkit.systems._pretrained_table import PREFIX

_RESERVED = (
    "audit",
    "conf",
    "figures",
    "log",
    "results.json",
    "results.csv",
    "results.tex",
    "RESULTS.md",
    "report.html",
)
_AS_IT_IS = "train=false"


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
        return "" if self.source else _suffix(self.config)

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
            members = [folder(member, seed) for member in _members(config)]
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
        sets |= {name: {f"dev{_suffix(config)}"} - {"dev"} for name, config in self._made.items()}
        for name, config in reversed(self._made.items()):
            if config.backend == "fusion":
                fused = [member for member in _members(config) if member in self._made]
                is_of_singles = all(self.systems[member].backend != "fusion" for member in fused)
                sets[name] |= {"train"} if config[FusionSettings].method == "weighted" and is_of_singles else set()
                for member in _members(config):
                    sets[member] |= sets[name]
        return {name: sorted(names) for name, names in sets.items()}

    def can_score(self, system: str, name: str) -> bool:
        """Scores from elsewhere have only the sets whose files were given, and external features none that we made."""
        if system in self.outside:
            return name in self.outside[system].files
        if self.systems[system].is_external:
            return name not in (TRIMMED_SET, STRESS_SET) and "_varied" not in name
        return system in self.pretrained or all(self.can_score(each, name) for each in _members(self.systems[system]))

    @cached_property
    def worth_storing(self) -> dict[str, list[str]]:
        """The sets of each front end."""
        stored: dict[str, set[str]] = {feature: {"dev", "eval"} for feature in self.front_ends}
        for name, feature in self.feature_of.items():
            config = self.systems[name]
            from_audio = config.backend == "nnet" and config[AugmentSettings].needs_audio and not _suffix(config)
            stored[feature] |= {*self.further_sets[name]} - {"train"} | {
                *[self.train + _suffix(config)] * (not from_audio)
            }
        ours = (feature for feature, settings in self.front_ends.items() if settings.feature_type != EXTERNAL)
        return {feature: sorted(stored[feature], key=lambda name: (name[0] != "t", name)) for feature in ours}

    @cached_property
    def copies(self) -> dict[str, tuple[str, CopyOptions]]:
        """Each set of augmented copies, with its original."""
        found: dict[str, tuple[str, CopyOptions]] = {}
        for config in filter(_suffix, self._made.values()):
            system = config[SystemSettings]
            kinds: dict[str, Any] = {"rooms": system.varied_rooms, "telephone": system.telephone_copies}
            how = CopyOptions(copies=system.varied_copies, **kinds, **vars(config[SoundSettings]))
            originals = ["dev"] if config.backend == "fusion" else ["dev", self.train]
            for original in originals:
                if found.setdefault(original + _suffix(config), (original, how))[1] != how:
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


def list_systems(
    specifications: str,
    seeds: str,
    size: str,
    attack_type: str,
    overrides: str = "",
    train: str = "train",
    trust_code: bool = False,
    recipe_overrides: str = "",
    auto_fusion: bool = True,
) -> SystemList:
    numbers = [int(word) for word in seeds.split() if word.isdecimal()]
    if not numbers or len(set(numbers)) != len(seeds.split()):
        raise SpoofkitError(f'--seeds must be different whole numbers, such as "1 2 3", not {seeds!r}.')
    common = [Assignment("size", size), Assignment("attack-type", attack_type)]
    further = _parse_overrides(f"{recipe_overrides} {overrides}")
    listed: dict[str, Config] = {}
    pretrained: dict[str, Path] = {}
    outside: dict[str, OutsideScores] = {}
    for specification in specifications.split():
        head, *words = specification.split(",")
        with concerning(specification):
            if head.rpartition("=")[2] == WORD:
                if (name := _checked_name(head.rpartition("=")[0] or WORD, WORD)) in (*listed, *outside):
                    raise SpoofkitError(f"{name} is listed twice. Give one of them another name.")
                outside[name] = OutsideScores.parse(words)
                continue
            if _AS_IT_IS in words:
                name, source = _parse_pretrained(specification)
                config, pretrained[name] = _store.read_description(source)[0], source
                _store.refuse_untrusted(source, () if trust_code else _store.code_in(source))
            else:
                name, config = parse_system(specification, common, further, trust_code)
            if name in (*listed, *outside):
                raise SpoofkitError(f"{name} is listed twice. Give one of them another name: NAME={specification}.")
        listed[name] = config
    if not listed and not outside:
        raise SpoofkitError("--systems is empty. Name systems from conf/systems.")
    singles = [name for name, config in listed.items() if config.backend != "fusion" or name in pretrained]
    singles += [name for name, scores in outside.items() if "dev" in scores.files]
    if auto_fusion and len(singles) > 1 and "fusion" not in (*listed, *outside):
        listed["fusion"] = parse_system("fusion", common, further)[1]

    ordered: dict[str, Config] = {}

    def add(name: str, waiting: Sequence[str]) -> None:
        if name in outside:
            return
        if name in waiting:
            raise SpoofkitError(f"the fusion {name} is among its own members. Check its --members.")
        config = listed.get(name) or parse_system(name, common, further)[1]
        if config.backend == "fusion" and name not in pretrained:
            if not config[MemberSettings].members:
                config = config.replacing(MemberSettings, members="+".join(singles) if len(singles) > 1 else "")
            if not _members(config):
                raise SpoofkitError(f"{name} has fewer than two systems to fuse. List more, or give it members=A+B.")
            for member in (member for member in _members(config) if member.startswith(PREFIX)):
                short, source = _parse_pretrained(f"{member},{_AS_IT_IS}")
                if short in listed.keys() | ordered.keys() and pretrained.get(short) != source:
                    raise SpoofkitError(f"{short} names two systems. List {member} as NAME={member},{_AS_IT_IS}.")
                pretrained[short] = source
                listed.setdefault(short, _store.read_description(pretrained[short])[0])
            config = config.replacing(MemberSettings, members=config[MemberSettings].members.replace(PREFIX, ""))
            kept, given = config[MemberSettings].among(_members(config)), as_dict(config[MemberSettings])
            for option in sorted(config.typed & {"member-weights", "vetoes"}):
                if kept[option.replace("-", "_")] != given[option]:
                    raise SpoofkitError(f"{name}: {option}={given[option]} names a system that is no member. Mend it.")
            config = config.replacing(MemberSettings, **kept)
            if config[MemberSettings].member_weights and config[FusionSettings].method != "average":
                log.warning(f"{name}: only an average takes member-weights, so they change nothing")
            for member in _members(config):
                add(member, [*waiting, name])
        ordered.setdefault(name, config)

    for name in list(listed):
        add(name, [])
    made = {name: config for name, config in ordered.items() if name not in pretrained}
    for word in overrides.split():
        if not any(f"--overrides {word}" in config.sources for config in made.values()):
            log.warning(f"--overrides {word} changes nothing, since no system of this run uses that config")
    for name, config in made.items():
        _warn_of_idle_options(name, config, numbers)
    systems = SystemList(ordered, numbers, pretrained, train, outside)
    for name, config in made.items():
        if not systems.can_score(name, fit_on := f"dev{_suffix(config)}"):
            raise SpoofkitError(f"{name} is fitted on {fit_on}, which one of its members lacks. Give it {fit_on}=FILE.")
    return systems


def _warn_of_idle_options(name: str, config: Config, seeds: Sequence[int]) -> None:
    if config[SystemSettings].seed not in (SystemSettings.seed, *seeds):
        log.warning(f"{name} sets a seed, but in a run the seeds are those of --seeds. Give it there.")
    system, sounds = config[SystemSettings], config[SoundSettings]
    chances = config[AugmentSettings] if config.backend == "nnet" else AugmentSettings()
    idle = {
        "noise-dir": sounds.noise_dir and not (chances.augment_noise or system.varied_copies),
        "rir-dir": sounds.rir_dir and not (chances.augment_reverb or (system.varied_copies and system.varied_rooms)),
        "telephone-copies": system.telephone_copies and not system.varied_copies,
    }
    for option in filter(idle.get, idle):
        log.warning(f"{name}: {option} changes nothing, since no augmentation of this system uses it")
    if config.backend == "nnet" and not config.own_files.keys() - {"feature-type"}:
        architecture, loss = config[NetworkSettings].architecture, config[NetworkSettings].loss
        used = options_of("architecture", architecture) | options_of("loss", loss)
        for option in sorted(config.typed & all_declared() - used):
            log.warning(
                f"{name}: the architecture {architecture} has no option {option}, nor has {loss}; it changes nothing"
            )
    if config.is_external and (system.varied_copies or chances.needs_audio):
        raise SpoofkitError(
            f"{name} has external features, so its audio cannot be augmented. Give augmented-copies=0, and set every "
            "augment option but the masks to 0."
        )


def _suffix(config: Config) -> str:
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


def _members(config: Config) -> list[str]:
    return [name for name in config[MemberSettings].members.split("+") if name] if config.backend == "fusion" else []


def _parse_overrides(words: str) -> Overrides:
    """`CONFIG,option=value...` for each word."""
    overrides: dict[Path, list[Assignment]] = {}
    for word in words.split():
        with concerning(f"--overrides {word}"):
            name, *options = word.split(",")
            if not options:
                raise SpoofkitError("no option is given. Write CONFIG,option=value.")
            lines = [assignment(option.removeprefix("--"), f"--overrides {word}") for option in options]
            overrides.setdefault(conf_path("systems", name).resolve(), []).extend(lines)
    return overrides


def parse_system(
    specification: str, common: list[Assignment], further: Overrides | None = None, trust_code: bool = False
) -> tuple[str, Config]:
    """`[NAME=]CONFIG[,option=value...]`, where CONFIG is a name in conf/systems, a .conf file, or a trained network."""
    head, *words = specification.split(",")
    name, _, source = head.rpartition("=")
    if not source:
        raise SpoofkitError("no config is named. Write [NAME=]CONFIG[,option=value...].")
    overrides = [assignment(word.removeprefix("--"), COMMAND_LINE) for word in words if word != "train=true"]
    if any(found.name == "seed" for found in overrides):
        raise SpoofkitError("seeds are the same for all systems. Give them with --seeds.")
    if source.startswith(PREFIX) or ("/" in source and not source.endswith(".conf")):
        source = str(locate(Path(source)))
        earlier, _ = _store.read_description(Path(source))
        if earlier.backend != "nnet":
            raise SpoofkitError(
                f"{source} is not a single network, so it cannot be fine-tuned. Add ,train=false to use it as it is."
            )
        inherited = [Assignment(key, as_text(value), source) for key, value in earlier.as_dict().items()]
        inherited = [found for found in inherited if found.name != "seed"]
        config = resolve([*inherited, Assignment("init-from", source), *overrides])
        kept = set(config.own_files.values()) & set(earlier.own_files.values())
        _store.refuse_untrusted(Path(source), () if trust_code else sorted(kept))
        source = f"{Path(source).name}_tuned"
    else:
        config = resolve([Assignment("base", source), *common, *overrides], overrides=further)
    if config.backend == "nnet" and (origin := config[TrainingSettings].init_from) and not origin.startswith(PREFIX):
        config = config.replacing(TrainingSettings, init_from=os.path.abspath(origin))
    if config.backend != "fusion" and Path(config[FeatureSettings].ssl_model).is_dir():
        config = config.replacing(FeatureSettings, ssl_model=str(Path(config[FeatureSettings].ssl_model).absolute()))
    name = name or re.sub(r"[^\w.-]+", "_", "_".join([Path(source).name.removesuffix(".conf"), *words]))
    return _checked_name(name, source), config


def _parse_pretrained(specification: str) -> tuple[str, Path]:
    """`[NAME=]DIR,train=false`."""
    head, *words = specification.split(",")
    name, _, source = head.rpartition("=")
    if words != [_AS_IT_IS]:
        raise SpoofkitError("a model that is used as it is takes no other option. Write NAME=DIR,train=false.")
    folder = locate(Path(source).expanduser()).absolute()
    return _checked_name(name or re.sub(r"[^\w.-]+", "_", folder.name), source), folder


def _checked_name(name: str, source: str) -> str:
    if name in _RESERVED or name != _store.system_of(name) or re.search(r"^[.-]|[/+]", name):
        raise SpoofkitError(f"{name} cannot name a model directory. Choose a plain name, such as NAME={source}.")
    return name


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
