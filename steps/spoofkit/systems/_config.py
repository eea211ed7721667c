"""From conf files and options to the settings of one system.

All options share one name space. `--base=NAME` reads another system's file at that place. A prefix such as
`--small.epochs` holds only for that size or attack type, and is laid over the plain options of all the files.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from spoofkit._errors import SpoofkitError, suggestion
from spoofkit._files import recipe_root
from spoofkit.audio._settings import AugmentSettings
from spoofkit.classic._settings import GmmSettings, IvectorSettings, SvmSettings
from spoofkit.features._settings import FeatureSettings
from spoofkit.kaldi._options import COMMAND_LINE, Assignment, as_conf, as_dict, as_text, build, option, read_conf
from spoofkit.nnet._settings import NetworkSettings, TrainingSettings
from spoofkit.scoring._settings import FusionSettings

T = TypeVar("T")
SIZES = ("paper", "small")
ATTACK_TYPES = ("replay", "synthetic")
Overrides = Mapping[Path, Sequence[Assignment]]  # further lines, by config file
_DEEPEST_BASE = 20


@dataclass(frozen=True)
class SystemSettings:
    backend: str = option("gmm", "the kind of system", choices=("gmm", "ivector", "svm", "nnet", "fusion"))
    base: str = option("", "start from this system of conf/systems, or this file")
    features: str = option("", "a front end of conf/features, or a file; the default is the data's features.conf")
    size: str = option("paper", "small applies a config's --small.NAME options", choices=SIZES)
    attack_type: str = option("replay", "applies a config's --replay.NAME or --synthetic.NAME", choices=ATTACK_TYPES)
    seed: int = option(1, "seeds every random choice in training", least=0, most=2**32 - 1)
    varied_copies: int = option(
        0, "in a config for run.sh: train and calibrate on the data and this many changed copies of it", least=0
    )
    varied_rooms: bool = option(
        False, "those copies also pass through rooms and equalisers, which does not suit replay"
    )


@dataclass(frozen=True)
class MemberSettings:
    members: str = option("", "in a config for run.sh: the systems to fuse, joined by +")
    raw_scores: bool = option(False, "fuse the models' scores as they were before calibration")


GROUPS: dict[str, tuple[type, ...]] = {
    "gmm": (SystemSettings, FeatureSettings, GmmSettings),
    "ivector": (SystemSettings, FeatureSettings, GmmSettings, IvectorSettings),
    "svm": (SystemSettings, FeatureSettings, SvmSettings),
    "nnet": (SystemSettings, FeatureSettings, NetworkSettings, TrainingSettings, AugmentSettings),
    "fusion": (SystemSettings, FusionSettings, MemberSettings),
}


@dataclass(frozen=True)
class Config:
    """One instance of each group of options. `config[GmmSettings]` picks one."""

    groups: tuple[Any, ...]

    def __getitem__(self, kind: type[T]) -> T:
        return next(group for group in self.groups if type(group) is kind)

    @property
    def backend(self) -> str:
        return self[SystemSettings].backend

    def replacing(self, kind: type, **changes: Any) -> "Config":
        old: Any = self[kind]
        return Config(tuple(replace(old, **changes) if group is old else group for group in self.groups))

    def _standing_alone(self) -> list[Any]:
        """Only the backend's own groups, and no reference to another file."""
        own = self.replacing(SystemSettings, base="", features="")
        return [own[kind] for kind in GROUPS[self.backend]]

    def as_conf(self) -> str:
        return as_conf(*self._standing_alone())

    def as_dict(self) -> dict[str, Any]:
        return {name: value for group in self._standing_alone() for name, value in as_dict(group).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any], origin: str) -> "Config":
        return resolve([Assignment(name, as_text(value), origin) for name, value in values.items()])


def conf_path(kind: str, name: str) -> Path:
    """`name` is a file that ends in .conf, or the name of one in conf/KIND."""
    if name.endswith(".conf"):
        return Path(name)
    folder = recipe_root() / "conf" / kind
    if not (folder / f"{name}.conf").is_file():
        hint = suggestion(name, (path.stem for path in folder.glob("*.conf"))) or " Pick one of the files there."
        raise SpoofkitError(f"there is no {name}.conf in {folder}.{hint}")
    return folder / f"{name}.conf"


def resolve(
    assignments: Iterable[Assignment], backend: str = "", extra_groups: Sequence[type] = (), data: Path | None = None
) -> Config:
    """`backend` is what the caller can train, `extra_groups` its own options, and `data` its training data."""
    expanded = list(with_bases(assignments, {}))
    chosen = build([SystemSettings], [found for found in expanded if found.name in ("size", "attack-type")])[0]
    ordered = _overlaid(expanded, {chosen.size, chosen.attack_type})
    if backend:
        ordered.insert(0, Assignment("backend", backend))
    system = build([SystemSettings], [found for found in ordered if found.name in ("backend", "features")])[0]
    if backend and system.backend != backend:
        raise SpoofkitError(f"the config is for --backend={system.backend}, not {backend}. Use that backend's program.")
    if system.features:
        ordered = read_conf(conf_path("features", system.features)) + ordered
    elif system.backend != "fusion" and not any(found.name == "feature-type" for found in ordered):
        if data is None or not (data / "features.conf").is_file():
            raise SpoofkitError("no front end is named. Give --features=NAME, or a --config from conf/systems.")
        ordered = read_conf(data / "features.conf") + ordered
    return Config(tuple(build([*GROUPS[system.backend], *extra_groups], ordered)))


def with_bases(assignments: Iterable[Assignment], overrides: Overrides, depth: int = 0) -> Iterator[Assignment]:
    """Each `--base` replaced by that config's lines, and then by the overrides that are given for it."""
    for found in assignments:
        if found.name != "base":
            yield found
        elif depth > _DEEPEST_BASE:
            raise SpoofkitError(f"{found.origin}: --base={found.text} leads back to itself. Name another system.")
        elif found.text:
            path = conf_path("systems", found.text)
            yield from with_bases(read_conf(path), overrides, depth + 1)
            yield from overrides.get(path.resolve(), ())


def _overlaid(assignments: list[Assignment], active: set[str]) -> list[Assignment]:
    ranked = []
    for found in assignments:
        *tags, name = found.name.split(".")
        if unknown := set(tags) - {*SIZES, *ATTACK_TYPES}:
            known = ", ".join((*SIZES, *ATTACK_TYPES))
            raise SpoofkitError(f"{found.origin}: {unknown.pop()!r} is not a prefix. Use one of {known}.")
        if set(tags) <= active:
            ranked.append(((found.origin == COMMAND_LINE, len(tags)), found._replace(name=name)))
    return [found for _, found in sorted(ranked, key=lambda pair: pair[0])]
