"""Which features are stored, and the disk space that they and the augmented copies will take."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.features.plugin_options import read_front_end
from spoofkit.kaldi.tables import read_table, write_table
from spoofkit.pipeline.pipeline_options import STORAGES
from spoofkit.pipeline.steps import finished_storage, make_feats

COPY_BYTES_A_SECOND = 15_000  # of FLAC, as measured on ASVspoof 2019 PA
_RECORD = "storage"
_MARGIN = 1.05


def held_bytes(archives: Path) -> int:
    return sum(archive.stat().st_size for archive in archives.glob("*.ark"))


class Archives(NamedTuple):
    """One front end's features of one data directory, which need not exist yet."""

    folder: Path
    conf: Path
    data: Path
    seconds: Sequence[float] | None  # of each utterance, if they are known

    @property
    def name(self) -> str:
        return f"{self.conf.stem}/{self.data.name}"

    @property
    def paths(self) -> tuple[Path, Path, Path]:
        """As steps/make_feats.sh takes them."""
        return self.data, self.data.with_name(f"{self.data.name}_{self.conf.stem}"), self.folder / self.name

    def further_bytes(self, storage: str) -> float:
        if storage == "none" or make_feats({"storage": storage}, self.conf, *self.paths)[0].stamp.is_done():
            return 0.0
        if self.seconds is None:
            log.warning(f"{self.data} has no utt2dur, so the space for its features is not known")
            return 0.0
        from spoofkit.systems.front_end import archive_bytes

        settings = read_front_end(self.conf)
        wanted = archive_bytes(settings, sum(self.seconds), len(self.seconds), storage == "compressed")
        return max(0.0, wanted - held_bytes(self.folder / self.name))


@dataclass(frozen=True)
class StoragePlan:
    folder: Path
    storage: dict[str, str]  # float, compressed or none, by FEATURES/SET
    needed: float
    for_copies: float  # its part for the augmented copies
    free: float

    @property
    def _sizes(self) -> str:
        what = "the features and the augmented copies" if self.for_copies else "the features"
        return f"{what} need about {self.needed / 1e9:.2f} GB more, and {self.folder} has {self.free / 1e9:.2f} GB free"

    @property
    def figures(self) -> str:
        groups: dict[bool, dict[str, list[str]]] = {True: {}, False: {}}
        for name, how in self.storage.items():
            feature, _, set_name = name.partition("/")
            groups[how == "none"].setdefault(feature, []).append(set_name)
        fly, stored = (
            ", ".join(
                f"{feature} ({' and '.join(sets)})" if feature in groups[not side] else feature
                for feature, sets in groups[side].items()
            )
            for side in (True, False)
        )
        return f"{self._sizes}; stored: {stored or 'none'}; made on the fly: {fly or 'none'}"

    def check(self) -> None:
        if self.for_copies * _MARGIN > self.free:
            raise SpoofkitError(
                f"{self._sizes}. The copies must be stored: lower augmented-copies, or use another --work."
            )
        if self.needed * _MARGIN > self.free:
            smaller = "--storage compressed for a quarter of the size, " * ("compressed" not in self.storage.values())
            raise SpoofkitError(
                f"{self._sizes}. Use --storage auto to store what fits, {smaller}"
                "--storage none to make them on the fly, or another --work."
            )

    def settle(self) -> None:
        self.check()
        write_table(self.folder / _RECORD, _recorded(self.folder) | self.storage)
        log.info(self.figures)


def _recorded(folder: Path) -> dict[str, str]:
    return read_table(folder / _RECORD) if (folder / _RECORD).is_file() else {}


def plan_storage(folder: Path, wanted: Sequence[Archives], storage: str, for_copies: float = 0.0) -> StoragePlan:
    """`auto` keeps to what the work folder has chosen before. Of the rest it stores the smallest first, which are the
    cepstra that cost most to make again, and the sets that training reads before eval, which is read once.
    """
    free = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free
    record = _recorded(folder)
    earlier = {a.name: how for a in wanted if (how := finished_storage(a.paths[1]) or record.get(a.name)) in STORAGES}
    # Scoring never reads compressed features, so that a score is the one that detect.py gives.
    chosen = {a.name: "none" if (a.data.name, storage) == ("eval", "compressed") else storage for a in wanted}
    chosen = {name: earlier.get(name) or "float" for name in chosen} if storage == "auto" else chosen
    sizes = {a.name: a.further_bytes(chosen[a.name]) for a in wanted}
    needed = for_copies
    for name in sorted(sizes, key=lambda name: (name not in earlier, name.endswith("/eval"), sizes[name])):
        if storage == "auto" and sizes[name] and (needed + sizes[name]) * _MARGIN > free:
            chosen[name] = "none"
        else:
            needed += sizes[name]
    return StoragePlan(folder, chosen, needed, for_copies, free)
