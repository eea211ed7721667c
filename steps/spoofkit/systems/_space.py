"""Which features are stored, and the disk space that they will take."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._options import read_settings
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._work import durations
from spoofkit.kaldi._datadir import DataDir
from spoofkit.kaldi._tables import read_table, write_table
from spoofkit.systems._run_options import STORAGES

_RECORD = "storage"
_MARGIN = 1.05
_PROBE_SECONDS = 4


@cache
def _values_and_rows(settings: FeatureSettings) -> tuple[float, float, int]:
    """Values for each second of audio and for each utterance, and the dimension."""
    import numpy as np

    from spoofkit.systems._frontend import FrontEnd

    noise = np.random.default_rng(0).uniform(-0.1, 0.1, _PROBE_SECONDS * settings.sample_frequency).astype(np.float32)
    frames, rows = next(FrontEnd(settings).of_samples([noise])).shape
    return (0, rows, rows) if frames == 1 else (frames / _PROBE_SECONDS * rows, 0, rows)


def archive_bytes(settings: FeatureSettings, seconds: float, utterances: int, compress: bool) -> float:
    each_second, each_utterance, rows = _values_and_rows(settings)
    values = each_second * seconds + each_utterance * utterances
    return values + 8 * rows * utterances if compress else 4 * values


@dataclass(frozen=True)
class _Archives:
    """One front end's features of one data directory."""

    folder: Path
    conf: Path
    data: Path

    @property
    def name(self) -> str:
        return f"{self.conf.stem}/{self.data.name}"

    @property
    def _output(self) -> Path:
        return self.data.with_name(f"{self.data.name}_{self.conf.stem}")

    @property
    def finished_as(self) -> str:
        """The storage with which steps/make_feats.sh last completed them."""
        stamp = self._output / ".feats.done"
        return stamp.read_text().partition(" ")[0] if stamp.is_file() else ""

    def further_bytes(self, storage: str) -> float:
        if storage == "none":
            return 0.0
        data = DataDir(self.data)
        if not data.has("utt2dur"):
            log.warning(f"{self.data} has no utt2dur, so the space for its features is not known")
            return 0.0
        held = sum(archive.stat().st_size for archive in (self.folder / self.name).glob("*.ark"))
        copy = self._output / "utt2dur"
        is_current = copy.is_file() and copy.read_bytes() == (self.data / "utt2dur").read_bytes()
        if held and is_current and self.finished_as == storage:
            return 0.0
        settings, seconds = read_settings(FeatureSettings, self.conf), sum(durations(data))
        return max(0.0, archive_bytes(settings, seconds, len(data.utterances), storage == "compressed") - held)


@dataclass(frozen=True)
class StoragePlan:
    folder: Path
    storage: dict[str, str]  # float, compressed or none, by FEATURES/SET
    needed: float
    free: float

    @property
    def figures(self) -> str:
        place = f"{self.folder} has {self.free / 1e9:.2f} GB free"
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
        which = f"; stored: {stored or 'none'}; made on the fly: {fly or 'none'}"
        return f"the features need about {self.needed / 1e9:.2f} GB more, and {place}{which}"

    def check(self) -> None:
        if self.needed * _MARGIN > self.free:
            smaller = (
                "" if "compressed" in self.storage.values() else "--storage compressed for a quarter of the size, "
            )
            raise SpoofkitError(
                f"{self.figures.partition('; stored')[0]}. Use --storage auto to store what fits, {smaller}"
                "--storage none to make them on the fly, or another --work."
            )

    def record(self) -> None:
        write_table(self.folder / _RECORD, _recorded(self.folder) | self.storage)


def _recorded(folder: Path) -> dict[str, str]:
    return read_table(folder / _RECORD) if (folder / _RECORD).is_file() else {}


def plan_storage(folder: Path, wanted: Sequence[tuple[Path, Path]], storage: str) -> StoragePlan:
    """`wanted` pairs a feature config with a data directory.

    `auto` keeps to what the work folder has chosen before. Of the rest it stores the smallest first, which are the
    cepstra that cost most to make again, and the sets that training reads before eval, which is read once.
    """
    everything = [_Archives(folder, conf, data) for conf, data in wanted]
    free = shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free
    if storage != "auto":
        # Scoring never reads compressed features, so that a score is the one that detect.py gives.
        chosen = {a.name: "none" if (a.data.name, storage) == ("eval", "compressed") else storage for a in everything}
        return StoragePlan(folder, chosen, sum(a.further_bytes(chosen[a.name]) for a in everything), free)
    record = _recorded(folder)
    earlier = {a.name: how for a in everything if (how := a.finished_as or record.get(a.name)) in STORAGES[1:]}
    chosen = {a.name: earlier.get(a.name) or "float" for a in everything}
    sizes, needed = {a.name: a.further_bytes(chosen[a.name]) for a in everything}, 0.0
    for name in sorted(sizes, key=lambda name: (name not in earlier, name.endswith("/eval"), sizes[name])):
        if (needed + sizes[name]) * _MARGIN > free:
            chosen[name] = "none"
        else:
            needed += sizes[name]
    return StoragePlan(folder, chosen, needed, free)
