"""From run.sh's --systems and --seeds to all the systems of a run, the members of its fusions included."""

from collections.abc import Sequence
from pathlib import Path

from spoofkit.augment._augment_settings import AugmentSettings, SoundSettings
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, concerning
from spoofkit.base._options import Assignment, as_dict
from spoofkit.nnet._declared import all_declared, options_of
from spoofkit.nnet._network_settings import NetworkSettings
from spoofkit.pipeline._outside import WORD, OutsideScores
from spoofkit.pipeline._system_list import SystemList, members_of, set_suffix
from spoofkit.pipeline._system_words import AS_IT_IS, checked_name, parse_overrides, parse_pretrained, parse_system
from spoofkit.scoring._scoring_settings import FusionSettings
from spoofkit.systems import _store
from spoofkit.systems._config import Config, MemberSettings, SystemSettings
from spoofkit.systems._pretrained_table import PREFIX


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
    further = parse_overrides(f"{recipe_overrides} {overrides}")
    listed: dict[str, Config] = {}
    pretrained: dict[str, Path] = {}
    outside: dict[str, OutsideScores] = {}
    for specification in specifications.split():
        head, *words = specification.split(",")
        with concerning(specification):
            if head.rpartition("=")[2] == WORD:
                if (name := checked_name(head.rpartition("=")[0] or WORD, WORD)) in (*listed, *outside):
                    raise SpoofkitError(f"{name} is listed twice. Give one of them another name.")
                outside[name] = OutsideScores.parse(words)
                continue
            if AS_IT_IS in words:
                name, source = parse_pretrained(specification)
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
            if not members_of(config):
                raise SpoofkitError(f"{name} has fewer than two systems to fuse. List more, or give it members=A+B.")
            for member in (member for member in members_of(config) if member.startswith(PREFIX)):
                short, source = parse_pretrained(f"{member},{AS_IT_IS}")
                if short in listed.keys() | ordered.keys() and pretrained.get(short) != source:
                    raise SpoofkitError(f"{short} names two systems. List {member} as NAME={member},{AS_IT_IS}.")
                pretrained[short] = source
                listed.setdefault(short, _store.read_description(pretrained[short])[0])
            config = config.replacing(MemberSettings, members=config[MemberSettings].members.replace(PREFIX, ""))
            kept, given = config[MemberSettings].among(members_of(config)), as_dict(config[MemberSettings])
            for option in sorted(config.typed & {"member-weights", "vetoes"}):
                if kept[option.replace("-", "_")] != given[option]:
                    raise SpoofkitError(f"{name}: {option}={given[option]} names a system that is no member. Mend it.")
            config = config.replacing(MemberSettings, **kept)
            if config[MemberSettings].member_weights and config[FusionSettings].method != "average":
                log.warning(f"{name}: only an average takes member-weights, so they change nothing")
            for member in members_of(config):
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
        if not systems.can_score(name, fit_on := f"dev{set_suffix(config)}"):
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
