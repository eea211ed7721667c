"""From conf files and options to the settings of one system.

All options share one name space, and the nearer source wins: a file over its `--base` and its `--features`, an override
over its file, and the command line over all. A prefix such as `--small.epochs` holds only for that size or attack
type, and wins over the plain options of its own source.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from spoofkit.augment.settings import NOISE_RIR_OPTIONS, AugmentSettings, NoiseRirSettings
from spoofkit.backends.table import BACKENDS, FUSION, NETWORK
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import (
    COMMAND_LINE,
    OptionValue,
    as_conf,
    as_dict,
    as_text,
    build,
    option,
    option_fields,
    read_conf,
)
from spoofkit.base.plugins import is_plugin_file, read_declared_options, refuse_taken_names, resolve_beside_config
from spoofkit.base.recipe import conf_path
from spoofkit.features.plugin_options import named_front_end, pack_plugin_options
from spoofkit.features.settings import FeatureSettings
from spoofkit.features.table import EXTERNAL
from spoofkit.models.reserved_options import RESERVED_OPTIONS
from spoofkit.nnet.declared_options import DeclaredOptions, all_declared, options_group, options_of
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.scoring.settings import FusionSettings

if TYPE_CHECKING:
    from spoofkit.backends.backend import Backend

T = TypeVar("T")
SIZES = ("paper", "small")
ATTACK_TYPES = ("replay", "synthetic")
Overrides = Mapping[Path, Sequence[OptionValue]]  # additional lines, by config file
# The options that may name a user's own file, and the name of its copy in a model directory.
PLUGIN_FILES = {"architecture": "architecture.py", "loss": "loss.py", "feature-type": "front_end.py"}
AUGMENT = "augment"  # it names a user's file too, but one that no model keeps
SET_BY_TRAINING = ("input-layers", "label-counts", "num-attacks", "num-speakers")
_DEEPEST_BASE = 20


@dataclass(frozen=True)
class SystemSettings:
    HEADINGS = {"backend": "The system"}

    backend: str = option("gmm", "the kind of system", choices=(*BACKENDS, FUSION))
    base: str = option("", "start from this system of conf/systems, or this file")
    features: str = option(
        "", "a front end of conf/features, a .conf file or your own .py file; the default is the data's"
    )
    size: str = option("paper", "small applies a config's --small.NAME options", choices=SIZES)
    attack_type: str = option("replay", "applies a config's --replay.NAME or --synthetic.NAME", choices=ATTACK_TYPES)
    seed: int = option(1, "seeds every random choice in training", least=0, most=2**32 - 1)
    per: str = option("", "train one model for each value of this utt2* table, such as phrase")
    augmented_copies: int = option(0, "in run.sh, train and calibrate on the data and this many copies", least=0)
    channel_augmentation: bool = option(False, "the copies also pass through rooms, which does not suit replay")
    telephone_copies: bool = option(False, "each copy ends by crossing a narrow-band telephone line")
    least_rejected: float = option(
        0.0,
        "the least BPCER: raise the threshold until it rejects this share of dev's bona fide speech",
        least=0,
        most=0.5,
    )


@dataclass(frozen=True)
class MemberSettings:
    HEADINGS = {"members": "A fusion's members"}

    members: str = option("", "in a config for run.sh: the systems to fuse, joined by +")
    raw_scores: bool = option(False, "fuse the models' scores as they were before calibration")
    member_weights: str = option("", "average: NAME:WEIGHT for each member that does not weigh 1, joined by +")
    vetoes: str = option("", "members that count only by how far their uncalibrated score is below 0, joined by +")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"([^:+]+:(\d+\.?\d*|\.\d+)(\+|$))*", self.member_weights):
            raise SpoofkitError(f"--member-weights={self.member_weights} is not of the form a:0.5+b:2. Fix it.")

    @property
    def weight_of(self) -> dict[str, float]:
        pairs = (word.split(":") for word in self.member_weights.split("+") if word)
        return {name: float(weight) for name, weight in pairs}

    def restricted_to(self, members: Sequence[str]) -> dict[str, str]:
        """Return `member_weights` and `vetoes` for just these members, since a config inherits those of its base."""

        def restrict(text: str) -> str:
            return "+".join(word for word in text.split("+") if word.split(":")[0] in members)

        return {"member_weights": restrict(self.member_weights), "vetoes": restrict(self.vetoes)}


def _is_network(backend: str) -> bool:
    return backend in BACKENDS and BACKENDS[backend].is_network


def _static_groups(backend: str) -> tuple[type, ...]:
    if backend == FUSION:
        return SystemSettings, FusionSettings, MemberSettings, NoiseRirSettings
    return SystemSettings, FeatureSettings, *map(resolve_name, BACKENDS[backend].settings), NoiseRirSettings


def option_groups(backend: str, plugin_options: Mapping[str, Any] | None = None) -> tuple[type, ...]:
    """Return the dataclasses of a back end's options. A network also has those of the architectures and losses."""
    if _is_network(backend):
        return *_static_groups(backend), options_group(plugin_options)
    return _static_groups(backend)


@dataclass(frozen=True)
class Config:
    """One instance of each group of options. `config[GmmSettings]` picks one."""

    groups: tuple[Any, ...]
    lines: tuple[OptionValue, ...] = field(default=(), compare=False)  # that it was resolved from
    initial_model: Path | None = field(default=None, compare=False)  # where `init-from` is no folder, but names one

    @property
    def sources(self) -> set[str]:
        return {line.source for line in self.lines}

    @property
    def cli_options(self) -> set[str]:
        """The options that a command line gave."""
        return {line.name for line in self.lines if line.source.startswith((COMMAND_LINE, "--overrides"))}

    def __getitem__(self, kind: type[T]) -> T:
        return next(group for group in self.groups if isinstance(group, kind))

    @property
    def backend(self) -> str:
        return self[SystemSettings].backend

    @property
    def backend_class(self) -> type["Backend"]:
        return resolve_name(BACKENDS[self.backend].code)

    @property
    def has_whole_encoder(self) -> bool:
        """Whether the back end is a large detector, which takes the waveform through an encoder of its own."""
        return BACKENDS[self.backend].has_encoder or bool(self.as_dict().get("wav2vec-layers"))

    @property
    def is_fusion(self) -> bool:
        return self.backend == FUSION

    @property
    def is_network(self) -> bool:
        return _is_network(self.backend)

    @property
    def needs_torch(self) -> bool:
        """Whether its own front end or back end does. `ModelDir.needs_torch` also asks a fusion's members."""
        if self.is_fusion:
            return False
        return BACKENDS[self.backend].needs_torch or self[FeatureSettings].spec.has_encoder

    @property
    def has_external_features(self) -> bool:
        return not self.is_fusion and self[FeatureSettings].spec.is_external

    @property
    def scores_frames(self) -> bool:
        return self.is_network and self[NetworkSettings].frame_labels

    @property
    def has_attention_map(self) -> bool:
        is_afn = self.is_network and self[NetworkSettings].architecture == "afn"
        return is_afn and vars(self[DeclaredOptions])["attention"] != "none"

    @property
    def init_from(self) -> Path | None:
        """The model directory that training starts from."""
        origin = self[TrainingSettings].init_from if self.is_network else ""
        return self.initial_model or (Path(origin) if origin else None)

    @property
    def plugin_files(self) -> dict[str, Path]:
        """The user's Python files, by the options that name them."""
        values = self.as_dict()
        files = {name: Path(values[name]) for name in PLUGIN_FILES if is_plugin_file(values.get(name, ""))}
        if self.is_network and self[AugmentSettings].augment:
            files[AUGMENT] = Path(self[AugmentSettings].augment)
        return files

    def split_off_augmentation(self) -> tuple["Config", dict[str, Any]]:
        """Return the config without a user's own augmentation, which scoring never needs, and that one's options."""
        path = self.plugin_files.get(AUGMENT)
        if not path:
            return self, {}
        values = self.as_dict()
        own = {flag: values.pop(flag) for flag in (AUGMENT, *sorted(_as_flags(read_declared_options(path))))}
        return replace(Config.from_dict(values, str(path)), initial_model=self.initial_model), own

    def replacing(self, kind: type, **changes: Any) -> "Config":
        """Return a copy with these changes to one group."""
        old: Any = self[kind]
        new = replace(old, **changes)
        return replace(self, groups=tuple(new if group is old else group for group in self.groups))

    def _stored_groups(self) -> list[Any]:
        """Return the back end's own groups, without any reference to another config file."""
        standalone = self.replacing(SystemSettings, base="", features="")
        return list(standalone.groups[: len(option_groups(self.backend))])

    def as_conf(self) -> str:
        """Return the text of a config file, without the options that have their default."""
        lines = as_conf(*self._stored_groups()).splitlines(keepends=True)
        return "".join({line.partition("=")[0]: line for line in lines}.values())  # a user's option hides ours

    def as_dict(self) -> dict[str, Any]:
        return {name: value for group in self._stored_groups() for name, value in as_dict(group).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any], origin: str, folder: Path | None = None) -> "Config":
        """Resolve stored settings. The copies in a model's `folder` stand in for the user's own files."""
        values = dict(values)
        for name, copy_name in PLUGIN_FILES.items():
            if folder and is_plugin_file(str(values.get(name))):
                values[name] = f"{folder}/{copy_name}"
        return resolve([OptionValue(name, as_text(value), origin) for name, value in values.items()])


def resolve(
    assignments: Iterable[OptionValue],
    backend: str = "",
    extra_groups: Sequence[type] = (),
    data: Path | None = None,
    overrides: Overrides | None = None,
) -> Config:
    """Turn options into the config of a system, following `--base`, `--features` and the prefixes.

    `backend` is what the caller can train, `extra_groups` are its own options, and `data` is its training data.
    """
    sources = list(_split_into_sources(assignments, overrides or {}))
    sizing = _system_settings(chain(*sources), "size", "attack-type")
    sources = [_apply_prefixes(source, {sizing.size, sizing.attack_type}) for source in sources]
    if backend:
        sources.insert(0, [OptionValue("backend", backend)])

    system = _system_settings(chain(*sources), "backend", "features")
    if backend and system.backend != backend:
        raise SpoofkitError(f"the config is for --backend={system.backend}, not {backend}. Use that backend's program.")
    if system.backend == FUSION and _system_settings(chain(*sources), "per").per:
        raise SpoofkitError("a fusion cannot be trained for each value of a table. Give per= to its members.")
    has_feature_type = any(line.name == "feature-type" for line in chain(*sources))
    if system.features:
        _insert_named_front_end(sources)
    elif system.backend != FUSION and not has_feature_type:
        sources.insert(0, _front_end_of_data(data))

    lines = [_with_full_path(line) for line in chain(*sources)]
    is_network = _is_network(system.backend)
    if not is_network and any(line.name == "ssl-tuned-layers" and line.text != "0" for line in lines):
        raise SpoofkitError("only a network can fine-tune an encoder. Leave --ssl-tuned-layers out, or use ssl_tuned.")

    plugin_options = _network_plugin_options(lines, extra_groups) if is_network else {}
    groups = [*option_groups(system.backend, plugin_options), *extra_groups]
    packed = lines if system.backend == FUSION else pack_plugin_options(lines, option_fields(groups))
    return Config(tuple(_build_groups(groups, packed, plugin_options)), tuple(lines))


def _system_settings(lines: Iterable[OptionValue], *names: str) -> SystemSettings:
    """Build the settings from just the options of these names."""
    return build([SystemSettings], [line for line in lines if line.name in names])[0]


def _insert_named_front_end(sources: list[list[OptionValue]]) -> None:
    """Put the lines of the last `--features` before the source that names it, so that its own lines win."""
    for index in reversed(range(len(sources))):
        if naming_lines := [line for line in sources[index] if line.name == "features"]:
            sources.insert(index, named_front_end(naming_lines[-1]))
            return


def _front_end_of_data(data: Path | None) -> list[OptionValue]:
    if data and (data / "features.conf").is_file():
        return read_conf(data / "features.conf")
    if data and (data / "feats.scp").is_file():
        return [OptionValue("feature-type", EXTERNAL)]
    raise SpoofkitError("no front end is named. Give --features=NAME, or a --config from conf/systems.")


def _with_full_path(line: OptionValue) -> OptionValue:
    """Make a path absolute, since jobs run in another folder than the user's."""
    names_plugin = line.name in (*PLUGIN_FILES, AUGMENT) and is_plugin_file(line.text)
    names_folder = line.name in NOISE_RIR_OPTIONS and line.text
    if not (names_plugin or names_folder):
        return line
    return line._replace(text=str(Path(resolve_beside_config(line).text).expanduser().absolute()))


def _as_flags(field_names: Iterable[str]) -> set[str]:
    return {name.replace("_", "-") for name in field_names}


def _network_plugin_options(lines: Sequence[OptionValue], extra_groups: Sequence[type]) -> dict[str, Any]:
    """Return a dataclass field for each option that the user's network, loss and augmentation declare."""
    chosen = as_dict(NetworkSettings()) | {AUGMENT: ""} | {line.name: line.text for line in lines}
    network_flags = set(option_fields(_static_groups(NETWORK)))
    callers_flags = set(option_fields(extra_groups))
    taken = {
        "architecture": RESERVED_OPTIONS | callers_flags,
        "loss": RESERVED_OPTIONS | callers_flags | options_of("architecture", chosen["architecture"]),
        AUGMENT: network_flags | callers_flags | all_declared(),
    }
    declared: dict[str, Any] = {}
    for kind, taken_flags in taken.items():
        if is_plugin_file(chosen[kind]):
            fields = read_declared_options(Path(chosen[kind]))
            refuse_taken_names(Path(chosen[kind]), fields, taken_flags | _as_flags(declared))
            declared |= fields
    return declared


def _build_groups(groups: Sequence[type], lines: Sequence[OptionValue], plugin_options: Mapping[str, Any]) -> list[Any]:
    """Build each group. An option that the user's file declares is that file's alone, even if we have one so named."""
    shadowed = _as_flags(plugin_options) & option_fields(_static_groups(NETWORK)).keys() if plugin_options else set()
    if not shadowed:
        return build(groups, lines)
    settings = build(groups, [line for line in lines if line.name not in shadowed])
    for index, group in enumerate(groups):
        if issubclass(group, DeclaredOptions):
            flags = option_fields([group])
            (settings[index],) = build([group], [line for line in lines if line.name in flags])
    return settings


def _split_into_sources(
    assignments: Iterable[OptionValue], overrides: Overrides, depth: int = 0
) -> Iterator[list[OptionValue]]:
    """Yield the lines of each file, override and command line, from the farthest to the nearest."""
    for _, grouped in groupby(assignments, key=lambda line: line.source):
        lines = list(grouped)
        bases = [line for line in lines if line.name == "base" and line.text]
        for base in bases:
            if depth > _DEEPEST_BASE:
                raise SpoofkitError(f"{base.origin}: --base={base.text} leads back to itself. Name another system.")
            path = conf_path("systems", base.text)
            base_lines = [*read_conf(path), *overrides.get(path.resolve(), ())]
            yield from _split_into_sources(base_lines, overrides, depth + 1)
        yield [line for line in lines if line.name != "base"]


def _apply_prefixes(lines: list[OptionValue], active: set[str]) -> list[OptionValue]:
    """Keep the lines whose prefixes are all active, and put those with more prefixes last, so that they win."""
    ranked = []
    for line in lines:
        *prefixes, name = line.name.split(".")
        if unknown := set(prefixes) - {*SIZES, *ATTACK_TYPES}:
            known = ", ".join((*SIZES, *ATTACK_TYPES))
            raise SpoofkitError(f"{line.origin}: {unknown.pop()!r} is not a prefix. Use one of {known}.")
        if prefixes and name in ("base", "size", "attack-type"):
            raise SpoofkitError(f"{line.origin}: --{name} takes no prefix. Write a config for each case.")
        if set(prefixes) <= active:
            ranked.append((len(prefixes), line._replace(name=name)))
    ranked.sort(key=lambda pair: pair[0])
    return [line for _, line in ranked]
