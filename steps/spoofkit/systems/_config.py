"""From conf files and options to the settings of one system.

All options share one name space, and the nearer source wins: a file over its `--base` and its `--features`, an override
over its file, and the command line over all. A prefix such as `--small.epochs` holds only for that size or attack
type, and wins over the plain options of its own source.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from spoofkit.augment._augment_settings import SOUND_FOLDERS, SoundSettings
from spoofkit.backends._backend_table import BACKENDS
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._options import (
    COMMAND_LINE,
    Assignment,
    as_conf,
    as_dict,
    as_text,
    build,
    option,
    option_fields,
    read_conf,
)
from spoofkit.base._own_code import beside_its_config, declared_in, is_own_file, refuse_taken_names
from spoofkit.base._recipe import conf_path
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.features._front_end_table import EXTERNAL
from spoofkit.features._own_options import folded, named_front_end
from spoofkit.nnet._declared import DeclaredOptions, options_group, options_of
from spoofkit.nnet._network_settings import NetworkSettings, TrainingSettings
from spoofkit.scoring._scoring_settings import FusionSettings
from spoofkit.systems._format_1 import OPTIONS_OF_FORMAT_1
from spoofkit.systems._locating import locate

if TYPE_CHECKING:
    from spoofkit.backends._backend import Backend

T = TypeVar("T")
SIZES = ("paper", "small")
ATTACK_TYPES = ("replay", "synthetic")
Overrides = Mapping[Path, Sequence[Assignment]]  # further lines, by config file
# The options that may name a user's own file, and the name of its copy in a model directory.
OWN_CODE = {"architecture": "architecture.py", "loss": "loss.py", "feature-type": "front_end.py"}
SET_BY_TRAINING = ("input-layers", "num-attacks", "num-speakers")
_DEEPEST_BASE = 20
# Format 1's stamps and checkpoints hold checksums of a config's text, so each of these keeps its place in it.
_PLACES = {
    "activation-norm": "activation",
    **dict.fromkeys(
        ("input-layers", "context", "squeeze-excitation", "rnn-axis", "geometry", "attention-residual", "attention"),
        "dropout",
    ),
}


@dataclass(frozen=True)
class SystemSettings:
    backend: str = option("gmm", "the kind of system", choices=(*BACKENDS, "fusion"))
    base: str = option("", "start from this system of conf/systems, or this file")
    features: str = option(
        "", "a front end of conf/features, a .conf file or your own .py file; the default is the data's"
    )
    size: str = option("paper", "small applies a config's --small.NAME options", choices=SIZES)
    attack_type: str = option("replay", "applies a config's --replay.NAME or --synthetic.NAME", choices=ATTACK_TYPES)
    seed: int = option(1, "seeds every random choice in training", least=0, most=2**32 - 1)
    varied_copies: int = option(
        0, "or --augmented-copies; in run.sh, train and calibrate on the data and this many copies", least=0
    )
    varied_rooms: bool = option(
        False, "or --channel-augmentation; the copies also pass through rooms, which does not suit replay"
    )
    telephone_copies: bool = option(False, "each copy ends by crossing a narrow-band telephone line")
    least_rejected: float = option(
        0.0, "raise the threshold until it rejects this share of dev's bona fide speech", least=0, most=0.5
    )


@dataclass(frozen=True)
class MemberSettings:
    members: str = option("", "in a config for run.sh: the systems to fuse, joined by +")
    raw_scores: bool = option(False, "fuse the models' scores as they were before calibration")
    member_weights: str = option("", "average: NAME:WEIGHT for each member that does not weigh 1, joined by +")
    vetoes: str = option("", "members that count only by how far their uncalibrated score is below 0, joined by +")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"([^:+]+:(\d+\.?\d*|\.\d+)(\+|$))*", self.member_weights):
            raise SpoofkitError(f"--member-weights={self.member_weights} is not of the form a:0.5+b:2. Mend it.")

    @property
    def weight_of(self) -> dict[str, float]:
        pairs = (word.split(":") for word in self.member_weights.split("+") if word)
        return {name: float(weight) for name, weight in pairs}

    def among(self, members: Sequence[str]) -> dict[str, str]:
        """Both options for just these members, since a config that names others inherits them."""
        lists = {"member_weights": self.member_weights.split("+"), "vetoes": self.vetoes.split("+")}
        return {
            name: "+".join(word for word in words if word.split(":")[0] in members) for name, words in lists.items()
        }


def groups_of(backend: str, own_options: Mapping[str, Any] | None = None) -> tuple[type, ...]:
    """A network also has the options that the architectures and the losses declare."""
    if backend == "fusion":
        return SystemSettings, FusionSettings, MemberSettings, SoundSettings
    declared = [options_group(own_options)] if backend == "nnet" else []
    return SystemSettings, FeatureSettings, *map(resolve_name, BACKENDS[backend].settings), SoundSettings, *declared


@dataclass(frozen=True)
class Config:
    """One instance of each group of options. `config[GmmSettings]` picks one."""

    groups: tuple[Any, ...]
    lines: tuple[Assignment, ...] = field(default=(), compare=False)  # that it was resolved from

    @property
    def sources(self) -> set[str]:
        return {found.source for found in self.lines}

    @property
    def typed(self) -> set[str]:
        """The options that a command line gave."""
        return {found.name for found in self.lines if found.source.startswith((COMMAND_LINE, "--overrides"))}

    def __getitem__(self, kind: type[T]) -> T:
        return next(group for group in self.groups if isinstance(group, kind))

    @property
    def backend(self) -> str:
        return self[SystemSettings].backend

    @property
    def backend_class(self) -> type["Backend"]:
        return resolve_name(BACKENDS[self.backend].code)

    @property
    def init_from(self) -> Path | None:
        origin = self[TrainingSettings].init_from if self.backend == "nnet" else ""
        return locate(Path(origin)) if origin else None

    def replacing(self, kind: type, **changes: Any) -> "Config":
        old: Any = self[kind]
        return replace(self, groups=tuple(replace(old, **changes) if each is old else each for each in self.groups))

    @property
    def own_files(self) -> dict[str, Path]:
        """The user's Python files, by the options that name them."""
        values = self.as_dict()
        return {name: Path(values[name]) for name in OWN_CODE if is_own_file(values.get(name, ""))}

    @property
    def is_external(self) -> bool:
        return self.backend != "fusion" and self[FeatureSettings].feature_type == EXTERNAL

    @property
    def is_attentive(self) -> bool:
        is_afn = self.backend == "nnet" and self[NetworkSettings].architecture == "afn"
        return is_afn and vars(self[DeclaredOptions])["attention"] != "none"

    def _standing_alone(self) -> list[Any]:
        """Only the backend's own groups, and no reference to another file."""
        own = self.replacing(SystemSettings, base="", features="")
        return list(own.groups[: len(groups_of(self.backend))])

    def as_conf(self) -> str:
        lines = {line[2:].partition("=")[0]: line for line in as_conf(*self._standing_alone()).splitlines(True)}
        return "".join(lines[name] for name in self.as_dict() if name in lines)

    def as_dict(self) -> dict[str, Any]:
        values = {name: value for group in self._standing_alone() for name, value in as_dict(group).items()}
        names = [name for name in values if name not in _PLACES]
        for name, earlier in _PLACES.items() if self.backend == "nnet" else ():
            names.insert(names.index(earlier) + 1, name)
        return {name: values[name] for name in names}

    @classmethod
    def from_dict(cls, values: dict[str, Any], origin: str, folder: Path | None = None) -> "Config":
        """The copies in a model's `folder` stand in for the user's own files."""
        copied = (name for name in OWN_CODE if folder and is_own_file(str(values.get(name))))
        values = values | {name: f"{folder}/{OWN_CODE[name]}" for name in copied}
        return resolve([Assignment(name, as_text(value), origin) for name, value in values.items()])


def resolve(
    assignments: Iterable[Assignment],
    backend: str = "",
    extra_groups: Sequence[type] = (),
    data: Path | None = None,
    overrides: Overrides | None = None,
) -> Config:
    """`backend` is what the caller can train, `extra_groups` its own options, and `data` its training data."""
    sources = list(_sources(assignments, overrides or {}))
    sizing = [found for source in sources for found in source if found.name in ("size", "attack-type")]
    chosen = build([SystemSettings], sizing)[0]
    sources = [_overlaid(source, {chosen.size, chosen.attack_type}) for source in sources]
    ordered = [found for source in sources for found in source]
    if backend:
        ordered.insert(0, Assignment("backend", backend))
    system = build([SystemSettings], [found for found in ordered if found.name in ("backend", "features")])[0]
    if backend and system.backend != backend:
        raise SpoofkitError(f"the config is for --backend={system.backend}, not {backend}. Use that backend's program.")
    if system.features:
        named = max(place for place, source in enumerate(sources) if any(each.name == "features" for each in source))
        place = len(ordered) - sum(map(len, sources[named:]))
        ordered[place:place] = named_front_end([each for each in sources[named] if each.name == "features"][-1])
    elif system.backend != "fusion" and not any(found.name == "feature-type" for found in ordered):
        if data and (data / "features.conf").is_file():
            ordered = read_conf(data / "features.conf") + ordered
        elif data and (data / "feats.scp").is_file():
            ordered.insert(0, Assignment("feature-type", EXTERNAL))
        else:
            raise SpoofkitError("no front end is named. Give --features=NAME, or a --config from conf/systems.")
    if system.backend != "nnet" and any(found.name == "ssl-tuned-layers" and found.text != "0" for found in ordered):
        raise SpoofkitError("only a network can fine-tune an encoder. Leave --ssl-tuned-layers out, or use ssl_tuned.")
    ordered = [_with_full_path(found) for found in ordered]
    declared = _own_options(ordered, extra_groups) if system.backend == "nnet" else {}
    groups = [*groups_of(system.backend, declared), *extra_groups]
    lines = ordered if system.backend == "fusion" else folded(ordered, option_fields(groups))
    return Config(tuple(_built(groups, lines, declared)), tuple(ordered))


def _with_full_path(found: Assignment) -> Assignment:
    """Jobs run in another folder than the user's."""
    is_path = is_own_file(found.text) if found.name in OWN_CODE else found.text and found.name in SOUND_FOLDERS
    return found._replace(text=str(Path(beside_its_config(found).text).expanduser().absolute())) if is_path else found


def _own_options(lines: Sequence[Assignment], extra_groups: Sequence[type]) -> dict[str, Any]:
    """Those that the user's network and loss declare."""
    chosen = as_dict(NetworkSettings()) | {found.name: found.text for found in lines}
    ours = set(option_fields([*groups_of("nnet")[:-1], *extra_groups]))
    # A network of the first format may use a name that we have taken since.
    taken = {"architecture": ours & OPTIONS_OF_FORMAT_1 | set(option_fields(extra_groups))}
    taken["loss"] = ours | options_of("architecture", chosen["architecture"])
    declared: dict[str, Any] = {}
    for kind in (kind for kind in taken if is_own_file(chosen[kind])):
        own = declared_in(Path(chosen[kind]))
        refuse_taken_names(Path(chosen[kind]), own, taken[kind] | {name.replace("_", "-") for name in declared})
        declared |= own
    return declared


def _built(groups: Sequence[type], lines: Sequence[Assignment], declared: Mapping[str, Any]) -> list[Any]:
    """An option that the user's file declares is that file's alone, even if we have one of the same name."""
    if not (shadowed := {name.replace("_", "-") for name in declared} & option_fields(groups_of("nnet")[:-1]).keys()):
        return build(groups, lines)
    (place,) = (number for number, group in enumerate(groups) if issubclass(group, DeclaredOptions))
    built, own = build(groups, [found for found in lines if found.name not in shadowed]), option_fields([groups[place]])
    built[place] = build([groups[place]], [found for found in lines if found.name in own])[0]
    return built


def _sources(assignments: Iterable[Assignment], overrides: Overrides, depth: int = 0) -> Iterator[list[Assignment]]:
    """The lines of each file, override and command line, from the farthest to the nearest."""
    for _, lines in groupby(assignments, key=lambda found: found.source):
        source = list(lines)
        for base in (found for found in source if found.name == "base" and found.text):
            if depth > _DEEPEST_BASE:
                raise SpoofkitError(f"{base.origin}: --base={base.text} leads back to itself. Name another system.")
            path = conf_path("systems", base.text)
            yield from _sources([*read_conf(path), *overrides.get(path.resolve(), ())], overrides, depth + 1)
        yield [found for found in source if found.name != "base"]


def _overlaid(assignments: list[Assignment], active: set[str]) -> list[Assignment]:
    ranked = []
    for found in assignments:
        *tags, name = found.name.split(".")
        if unknown := set(tags) - {*SIZES, *ATTACK_TYPES}:
            known = ", ".join((*SIZES, *ATTACK_TYPES))
            raise SpoofkitError(f"{found.origin}: {unknown.pop()!r} is not a prefix. Use one of {known}.")
        if tags and name in ("base", "size", "attack-type"):
            raise SpoofkitError(f"{found.origin}: --{name} takes no prefix. Write a config for each case.")
        if set(tags) <= active:
            ranked.append((len(tags), found._replace(name=name)))
    return [found for _, found in sorted(ranked, key=lambda pair: pair[0])]
