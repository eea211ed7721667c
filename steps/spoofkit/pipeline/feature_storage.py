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
from spoofkit.pipeline.options import STORAGES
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
    seconds: Sequence[float]  # of each utterance

    @property
    def name(self) -> str:
        return f"{self.conf.stem}/{self.data.name}"

    @property
    def paths(self) -> tuple[Path, Path, Path]:
        """As steps/make_feats.sh takes them."""
        return self.data, self.data.with_name(f"{self.data.name}_{self.conf.stem}"), self.folder / self.name

    def additional_bytes(self, storage: str) -> float:
        if storage == "none" or make_feats({"storage": storage}, self.conf, *self.paths)[0].stamp.is_done():
            return 0.0
        from spoofkit.models.front_end import archive_bytes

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
    def summary(self) -> str:
        stored: dict[str, list[str]] = {}
        on_the_fly: dict[str, list[str]] = {}
        for name, storage in self.storage.items():
            feature, _, set_name = name.partition("/")
            group = on_the_fly if storage == "none" else stored
            group.setdefault(feature, []).append(set_name)

        def describe(group: dict[str, list[str]]) -> str:
            in_both = stored.keys() & on_the_fly.keys()
            words = [f"{name} ({' and '.join(sets)})" if name in in_both else name for name, sets in group.items()]
            return ", ".join(words) or "none"

        return f"{self._sizes}; stored: {describe(stored)}; made on the fly: {describe(on_the_fly)}"

    def check(self) -> None:
        if self.for_copies * _MARGIN > self.free:
            raise SpoofkitError(
                f"{self._sizes}. The copies must be stored: lower augmented-copies, or use another --work."
            )
        if self.needed * _MARGIN > self.free:
            is_compressed = "compressed" in self.storage.values()
            smaller = "" if is_compressed else "--storage compressed for a quarter of the size, "
            raise SpoofkitError(
                f"{self._sizes}. Use --storage auto to store what fits, {smaller}"
                "--storage none to make them on the fly, or another --work."
            )

    def settle(self) -> None:
        self.check()
        write_table(self.folder / _RECORD, _recorded(self.folder) | self.storage)
        log.info(self.summary)


def _recorded(folder: Path) -> dict[str, str]:
    return read_table(folder / _RECORD) if (folder / _RECORD).is_file() else {}


def plan_storage(folder: Path, wanted: Sequence[Archives], storage: str, for_copies: float = 0.0) -> StoragePlan:
    """`auto` keeps to what the work folder has chosen before. Of the rest it stores the smallest first, which are the
    cepstra that cost most to make again, and the sets that training reads before eval, which is read once.
    """
    free = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free
    record = _recorded(folder)
    earlier = {}
    chosen = {}
    for archives in wanted:
        last_storage = finished_storage(archives.paths[1]) or record.get(archives.name, "")
        if last_storage in STORAGES:
            earlier[archives.name] = last_storage
        if storage == "auto":
            chosen[archives.name] = earlier.get(archives.name, "float")
        elif storage == "compressed" and archives.data.name == "eval":
            chosen[archives.name] = "none"  # scoring never reads compressed features, so that it agrees with detect
        else:
            chosen[archives.name] = storage
    sizes = {archives.name: archives.additional_bytes(chosen[archives.name]) for archives in wanted}
    needed = for_copies
    for name in sorted(sizes, key=lambda name: (name not in earlier, name.endswith("/eval"), sizes[name])):
        if storage == "auto" and sizes[name] and (needed + sizes[name]) * _MARGIN > free:
            chosen[name] = "none"
        else:
            needed += sizes[name]
    return StoragePlan(folder, chosen, needed, for_copies, free)
