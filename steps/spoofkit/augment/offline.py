"""Data directories of changed copies: augmented ones to train and calibrate on, and those of the stress test."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from spoofkit.audio.reader import read_audio, stream_audio
from spoofkit.augment.augmentation import Augmentation, Chain
from spoofkit.augment.chains import RATE, STRESS_TEST, TELEPHONE_LINE, TELEPHONE_RATE, channel_chain, copy_chain
from spoofkit.augment.settings import OfflineAugmentOptions
from spoofkit.augment.transforms import resample_whole
from spoofkit.base.console import progress
from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.base.files import atomic_open
from spoofkit.base.streams import rechunk
from spoofkit.kaldi.datadir import AUDIO_CACHE, DataDir, write_data_dir
from spoofkit.kaldi.partition import PartOptions
from spoofkit.kaldi.tables import Table, read_table, write_table
from spoofkit.kaldi.time_labels import RTTM, as_value

_VARIED = "varied"
_CHANNEL_AUGMENTED = "elsewhere"
_STRESSED_SECONDS = 30  # a recording of twice this length or more is tested on its opening
_FAINTEST_PEAK = 0.003  # 100 steps of 16 bits; what is fainter would be written as silence


class Copy(NamedTuple):
    name: str
    original: str
    change: str


@dataclass(frozen=True)
class OfflineAugmentation:
    data: DataDir
    options: OfflineAugmentOptions

    def listed(self) -> list[Copy]:
        """List the copies. Those of one original follow one another."""
        if self.options.stress_trials:
            return [Copy(f"{name}-{change}", name, change) for name in self._sample() for change in STRESS_TEST]
        changes = [
            f"{_CHANNEL_AUGMENTED if self.options.rooms else _VARIED}{number}"
            for number in range(1, self.options.copies + 1)
        ]
        return [Copy(f"{name}-{change}", name, change) for name in self.data.utterances for change in changes]

    def _sample(self) -> list[str]:
        """Draw half from each class, as far as it has enough. A trial's draw follows from its name alone."""
        is_bonafide = dict(zip(self.data.utterances, self.data.is_bonafide(), strict=True))
        ranked = sorted(is_bonafide, key=_seed)
        bonafide = [name for name in ranked if is_bonafide[name]]
        spoofs = [name for name in ranked if not is_bonafide[name]]
        smaller_class, larger_class = sorted([bonafide, spoofs], key=len)
        sample = smaller_class[: self.options.stress_trials // 2]
        sample += larger_class[: self.options.stress_trials - len(sample)]
        return sorted(sample)

    def write_audio(self, part: PartOptions, archive: Path, index: Path) -> None:
        """Write FLAC into an archive as kaldiio does, and an index of each copy's seconds and offset."""
        sources = self.data.audio()
        table = {}
        groups = part.of([list(group) for _, group in groupby(self.listed(), key=lambda copy: copy.original)])
        with atomic_open(archive) as stream:
            for group in progress(groups, "making changed copies", len(groups)):
                with error_context(group[0].original):
                    if self.options.stress_trials:
                        blocks = stream_audio(sources[group[0].original], RATE)
                        samples = next(rechunk(blocks, _STRESSED_SECONDS * RATE))
                    else:
                        samples = read_audio(sources[group[0].original], RATE)
                for copy in group:
                    rng = np.random.default_rng(_seed(copy.name))
                    augmentation, rate = _augmentation_of(copy, self.options)
                    changed = resample_whole(augmentation.apply(samples, RATE, rng), RATE, rate)
                    stream.write(f"{copy.name} ".encode())
                    table[copy.name] = f"{len(changed) / rate:.4f} {archive.absolute()}:{stream.tell()}"
                    content = _as_flac(changed, rate)
                    stream.write(b"AUDIO\4" + len(content).to_bytes(4, "little") + content)
        write_table(index, table)

    def write_tables(self, indexes: Sequence[Path], target: Path) -> None:
        if target.resolve() == self.data.path.resolve():
            raise SpoofkitError(f"the copies would overwrite {self.data.path}. Name another folder.")
        data = self.data
        copies = self.listed()
        made = {name: value.split(None, 1) for index in indexes for name, value in read_table(index).items()}
        if lost := [copy.name for copy in copies if copy.name not in made]:
            raise SpoofkitError(f"{indexes[0].parent} lacks the audio of {lost[0]}. Make the copies again.")
        keeps_originals = not self.options.stress_trials
        tables: dict[str, Table] = {}
        for name in data.table_names():
            if not name.startswith("utt2") or name == "utt2num_frames":
                continue
            original = data.table(name)
            tables[name] = {copy.name: original[copy.original] for copy in copies if copy.original in original}
            if keeps_originals:
                tables[name] |= original
        everyone = [*copies, *(Copy(name, name, "-") for name in data.utterances if keeps_originals)]
        uniq = tables.get("utt2uniq", {})
        talkers = dict(zip(data.utterances, data.talkers(), strict=True))
        tables["utt2spk"] = {copy.name: copy.name for copy in everyone}
        tables["utt2talker"] = {copy.name: talkers[copy.original] for copy in everyone}
        tables["utt2uniq"] = {copy.name: uniq.get(copy.name, copy.original) for copy in everyone}
        tables["utt2change"] = {copy.name: copy.change for copy in everyone}
        tables["wav.scp"] = {name: entry for name, (_, entry) in made.items()}
        tables["wav.scp"] |= data.table("wav.scp") if keeps_originals else {}
        if "utt2dur" in tables:
            tables["utt2dur"] |= {name: seconds for name, (seconds, _) in made.items()}
        if keeps_originals and data.has("segments"):
            tables["segments"] = data.table("segments") | {name: f"{name} 0 {end}" for name, (end, _) in made.items()}
        if keeps_originals and data.has_time_labels:  # a copy keeps the times of its original
            labels = dict(zip(data.utterances, map(as_value, data.time_labels()), strict=True))
            tables[RTTM] = data.table(RTTM) | {copy.name: labels[copy.original] for copy in copies}
        write_data_dir(target, tables, data.contents([AUDIO_CACHE]))


def _seed(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])


def _augmentation_of(copy: Copy, options: OfflineAugmentOptions) -> tuple[Augmentation, int]:
    """Return what makes the copy, and the rate at which it is stored."""
    if change := STRESS_TEST.get(copy.change):
        return change.augmentation, change.rate
    chain = channel_chain(options) if options.rooms else copy_chain(int(copy.change.removeprefix(_VARIED)), options)
    return (Chain((1, chain), (1, TELEPHONE_LINE)), TELEPHONE_RATE) if options.telephone else (chain, RATE)


def _as_flac(samples: np.ndarray, rate: int) -> bytes:
    peak = float(np.abs(samples).max()) + 1e-12
    gain = np.clip(peak, _FAINTEST_PEAK, 32767 / 32768) / peak if peak > 1 or peak < _FAINTEST_PEAK else 1.0
    content = io.BytesIO()
    steps = np.clip(np.round(samples * (32768 * gain)), -32767, 32767).astype(np.int16)
    soundfile.write(content, steps, rate, format="FLAC")
    return content.getvalue()
