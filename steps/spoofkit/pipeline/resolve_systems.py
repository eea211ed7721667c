"""From run.sh's --systems and --seeds to all the systems of a run, the members of its fusions included."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from spoofkit.augment.settings import AugmentSettings
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.base.options import OptionValue
from spoofkit.base.sweeps import Sweep, parse_sweep
from spoofkit.models.config import Config, MemberSettings, Overrides, SystemSettings
from spoofkit.models.model_dir import ModelDir, system_of
from spoofkit.pipeline.external_systems import EXTERNAL_SCORES_WORD, ExternalScores
from spoofkit.pipeline.system_list import SystemList, members_of, set_suffix
from spoofkit.pipeline.system_spec import NO_TRAINING, checked_name, parse_overrides, parse_pretrained, parse_system
from spoofkit.pipeline.unused_options import unused_options
from spoofkit.pretrained.table import PREFIX
from spoofkit.scoring.settings import FusionSettings

_AUTO_FUSION = "fusion"  # the config, and the name, of the fusion of all the single systems


class _Resolver:
    """Collects the listed systems, and then the members that their fusions name."""

    def __init__(self, common: list[OptionValue], overrides: Overrides, trust_code: bool) -> None:
        self._common = common
        self._overrides = overrides
        self._trust_code = trust_code
        self.listed: dict[str, Config] = {}
        self.pretrained: dict[str, Path] = {}
        self.external: dict[str, ExternalScores] = {}
        self.resolved: dict[str, Config] = {}  # members come before their fusions
        self.swept: set[str] = set()  # variants of one system, which are compared and not fused
        self._singles: list[str] = []

    def is_listed(self, name: str) -> bool:
        return name in self.listed or name in self.external

    def add_word(self, specification: str) -> None:
        head, *words = specification.split(",")
        name, _, source = head.rpartition("=")
        if source == EXTERNAL_SCORES_WORD:
            name = checked_name(name or EXTERNAL_SCORES_WORD, EXTERNAL_SCORES_WORD)
            self._add_external(name, ExternalScores.parse(words), specification)
        elif NO_TRAINING in words:
            name, folder = parse_pretrained(specification)
            model = ModelDir(folder)
            if not self._trust_code:
                model.refuse_untrusted(model.plugin_files)
            self._check_new(name, specification)
            self.listed[name] = model.config
            self.pretrained[name] = folder
        else:
            name, config = parse_system(specification, self._common, self._overrides, self._trust_code)
            self._check_new(name, specification)
            self.listed[name] = config

    def _add_external(self, name: str, scores: ExternalScores, specification: str) -> None:
        """A name may be repeated with another `seed`. Its later seeds get folders as those of our systems do."""
        first = self.external.get(name)
        if first and first.seed and scores.seed and first.seed != scores.seed:
            if first.files.keys() != scores.files.keys():
                raise SpoofkitError(f"the seeds of {name} have scores of different sets. Give each the same.")
            name = f"{name}.seed{scores.seed}"
        elif first:
            raise SpoofkitError(f"{name} is listed twice. Give each another name, or another seed=N.")
        self._check_new(name, specification)
        self.external[name] = scores

    def _check_new(self, name: str, specification: str) -> None:
        if self.is_listed(name):
            raise SpoofkitError(f"{name} is listed twice. Give one of them another name: NAME={specification}.")

    def _shipped_config(self, name: str) -> Config:
        return parse_system(name, self._common, self._overrides)[1]

    def resolve_all(self, auto_fusion: bool) -> None:
        self._singles = [
            name for name, config in self.listed.items() if not config.is_fusion or name in self.pretrained
        ]
        self._singles += [name for name, scores in self.external.items() if "dev" in scores.files]
        self._singles = [name for name in self._singles if name == system_of(name) and name not in self.swept]
        if auto_fusion and len(self._singles) > 1 and not self.is_listed(_AUTO_FUSION):
            self.listed[_AUTO_FUSION] = self._shipped_config(_AUTO_FUSION)
        for name in list(self.listed):
            self._resolve(name, parents=[])

    def _resolve(self, name: str, parents: Sequence[str]) -> None:
        if name in self.external:
            return
        if name in parents:
            raise SpoofkitError(f"the fusion {name} is among its own members. Check its --members.")
        config = self.listed.get(name) or self._shipped_config(name)
        if config.is_fusion and name not in self.pretrained:
            config = _keep_options_of_members(name, self._name_members(name, config))
            for member in members_of(config):
                self._resolve(member, [*parents, name])
        self.resolved.setdefault(name, config)

    def _name_members(self, name: str, config: Config) -> Config:
        """Fill in the members of a fusion that names none, and list those that are pretrained models."""
        if not config[MemberSettings].members and len(self._singles) > 1:
            config = config.replacing(MemberSettings, members="+".join(self._singles))
        if not members_of(config):
            raise SpoofkitError(f"{name} has fewer than two systems to fuse. List more, or give it members=A+B.")
        for member in members_of(config):
            if member.startswith(PREFIX):
                self._add_pretrained_member(member)
        return config.replacing(MemberSettings, members=config[MemberSettings].members.replace(PREFIX, ""))

    def _add_pretrained_member(self, member: str) -> None:
        name, folder = parse_pretrained(f"{member},{NO_TRAINING}")
        is_taken = name in self.listed or name in self.resolved
        if is_taken and self.pretrained.get(name) != folder:
            raise SpoofkitError(f"{name} names two systems. List {member} as NAME={member},{NO_TRAINING}.")
        self.pretrained[name] = folder
        self.listed.setdefault(name, ModelDir(folder).config)


def _keep_options_of_members(name: str, config: Config) -> Config:
    """Drop the inherited weights and vetoes of systems that are no members. Typed ones are refused instead."""
    settings = config[MemberSettings]
    kept = settings.restricted_to(members_of(config))
    for field_name, text in kept.items():
        option = field_name.replace("_", "-")
        written = getattr(settings, field_name)
        if option in config.cli_options and text != written:
            raise SpoofkitError(f"{name}: {option}={written} names a system that is no member. Fix it.")
    if kept["member_weights"] and config[FusionSettings].method != "average":
        log.warning(f"{name}: only an average takes member-weights, so they change nothing")
    return config.replacing(MemberSettings, **kept)


def _parse_seeds(text: str) -> list[int]:
    seeds = [int(word) for word in text.split() if word.isdecimal()]
    if not seeds or len(set(seeds)) != len(text.split()):
        raise SpoofkitError(f'--seeds must be different whole numbers, such as "1 2 3", not {text!r}.')
    return seeds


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
    dev: str = "dev",
) -> SystemList:
    """Resolve the options of run.sh that have these names. `specifications` is its --systems."""
    seed_numbers = _parse_seeds(seeds)
    common = [OptionValue("size", size), OptionValue("attack-type", attack_type)]
    resolver = _Resolver(common, parse_overrides(f"{recipe_overrides} {overrides}"), trust_code)
    if not specifications.split():
        raise SpoofkitError("--systems is empty. Name systems from conf/systems.")
    for specification in specifications.split():
        sweep = parse_sweep(specification)
        words = [point.word for point in sweep.points] if sweep else [specification]
        for word in words:
            with error_context(word):
                resolver.add_word(word)
        resolver.swept.update(point.system for point in (sweep.points if sweep else ()))
    sweeps = list(filter(None, map(parse_sweep, specifications.split())))
    if len({sweep.name for sweep in sweeps}) < len(sweeps):
        raise SpoofkitError("two sweeps have one name. Give each its own, as in NAME=CONFIG,option={1,2}.")
    resolver.resolve_all(auto_fusion)
    systems = SystemList(resolver.resolved, seed_numbers, resolver.pretrained, train, resolver.external, dev)

    made = {name: config for name, config in systems.systems.items() if name not in systems.pretrained}
    for sweep in sweeps:
        _check_sweep(sweep, made)
    for word in overrides.split():
        if not any(f"--overrides {word}" in config.sources for config in made.values()):
            log.warning(f"--overrides {word} changes nothing, since no system of this run uses that config")
    for name, config in made.items():
        if config[SystemSettings].seed not in (SystemSettings.seed, *seed_numbers):
            log.warning(f"{name} sets a seed, but in a run the seeds are those of --seeds. Give it there.")
        _check_external_features(name, config)
        for option, reason in unused_options(config).items():
            log.warning(f"{name}: {option} changes nothing, since {reason}")
        fit_on = dev + set_suffix(config)
        if not systems.can_score(name, fit_on):
            raise SpoofkitError(f"{name} is fitted on {fit_on}, which one of its members lacks. Give it {fit_on}=FILE.")
    return systems


def _check_external_features(name: str, config: Config) -> None:
    online = config[AugmentSettings] if config.is_network else AugmentSettings()
    if config.has_external_features and (config[SystemSettings].augmented_copies or online.needs_audio):
        raise SpoofkitError(
            f"{name} has external features, so its audio cannot be augmented. Give augmented-copies=0, and set every "
            "augment option but the masks to 0."
        )


def _check_sweep(sweep: Sweep, systems: Mapping[str, Config]) -> None:
    """Refuse a sweep whose systems would all be the same in some option."""
    by_point = [unused_options(systems[point.system]) for point in sweep.points if point.system in systems]
    for option in sweep.options:
        if by_point and all(option in unused for unused in by_point):
            raise SpoofkitError(
                f"the sweep {sweep.name} over {option} compares nothing, since {by_point[0][option]}. Sweep another."
            )
