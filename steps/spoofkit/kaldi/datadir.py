"""Reading and writing Kaldi data directories."""

import hashlib
import math
import os
import re
import shlex
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.atomic_dir import update_files, written_files
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.kaldi.tables import Table, invert, read_table, table_bytes
from spoofkit.kaldi.time_labels import (
    RTTM,
    Stretch,
    cut_stretches,
    from_value,
    holds_time_labels,
    read_rttm_table,
    rttm_bytes,
)
from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import BONAFIDE, parse_label
from spoofkit.sheets.spellings import means_unknown

# Each recording's version, rate and length. It saves reading its header again.
AUDIO_CACHE = ".audio"
# Files that describe the whole directory and travel with any part of it.
SHARED_FILES = ("features.conf", "feats.compressed", "frame_shift")
NOT_APPLICABLE = "-"
_ONE_CHANNEL = re.compile(
    r"""(?:(?P<command>.+) \| sox -V1 -D -|sox -V1 -D (?P<file>/[\w@%+=:,./-]+|'[^']*'(?:"'"'[^']*')*))"""
    r" -t wav - remix (?P<number>[1-9]\d*) \|"
)
_AUDIO_FILES = ("spk2utt", "wav.scp", "segments", RTTM, AUDIO_CACHE)
_COMPLETE_TABLES = (
    "utt2spk",
    "spk2utt",
    "wav.scp",
    "segments",
    "text",
    "feats.scp",
    "vad.scp",
    "cmvn.scp",
    "spk2gender",
    "spk2warp",
    "utt2dur",
    "utt2num_frames",
    "utt2lang",
    "utt2uniq",
    "utt2warp",
    "reco2dur",
    "reco2file_and_channel",
    "utt2label",
)


class AudioSource(NamedTuple):
    """Where an utterance's samples are. Only `from_wav_scp` makes a command of a text."""

    location: str
    is_command: bool = False
    start: float = 0.0
    end: float = math.inf
    channel: int | None = None  # from 0; None mixes them

    @classmethod
    def from_wav_scp(cls, entry: str) -> "AudioSource":
        if not entry.endswith("|"):
            return cls(entry)
        if not (picked := _ONE_CHANNEL.fullmatch(entry)):
            return cls(entry[:-1].strip(), True)
        location = picked["command"] or shlex.split(picked["file"])[0]
        return cls(location, bool(picked["command"]), channel=int(picked["number"]) - 1)

    def as_wav_scp(self) -> str:
        """Write the entry. A channel is picked with sox, as Kaldi's recipes do, though we need no sox to read it."""
        if self.channel is None:
            return f"{self.location} |" if self.is_command else self.location
        remix = f"-t wav - remix {self.channel + 1} |"
        if self.is_command:
            return f"{self.location} | sox -V1 -D - {remix}"
        return f"sox -V1 -D {shlex.quote(self.location)} {remix}"


def recording_version(entry: str) -> str:
    """A word that changes with the size or the date of a wav.scp entry's file; empty if it does not exist."""
    try:
        source = AudioSource.from_wav_scp(entry)
        status = None if source.is_command else os.stat(file_and_offset(source.location)[0])
    except (FileNotFoundError, NotADirectoryError):
        return ""
    facts = f"{entry} {status.st_size} {status.st_mtime_ns}" if status else entry
    return hashlib.sha256(facts.encode()).hexdigest()[:16]


def table_kind(name: str) -> str | None:
    """Return what a file of this name is keyed by, or None if it is not a table."""
    if name.endswith(("~", ".bak")):
        return None
    if name.startswith("utt2") or name in ("feats.scp", "vad.scp", "segments", "text"):
        return "utterance"
    if name.startswith("reco2") or name in ("wav.scp", RTTM):
        return "recording"
    return "speaker" if name.startswith("spk2") or name == "cmvn.scp" else None


def must_be_complete(name: str) -> bool:
    """Tell whether a table must list every key, as Kaldi's own and the labels must."""
    return name in _COMPLETE_TABLES


def parse_segment(path: Path, utterance: str, value: str) -> tuple[str, float, float]:
    try:
        recording, start_text, end_text = value.split()
        start = float(start_text)
        end = float(end_text)
        if 0 <= start < end or (start >= 0 and end == -1):
            return recording, start, math.inf if end == -1 else end
    except ValueError:
        pass
    raise SpoofkitError(
        f"{path}: {utterance} has {value!r}. Write the recording, the start and a later end, in seconds."
    )


class DataDir:
    """A data directory whose tables are read when first asked for."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._tables: dict[str, Table] = {}
        if not self.has("utt2spk"):
            remedy = "Check the path, or run stage 0"
            if self.has("wav.scp") or self.has("feats.scp"):
                remedy = f"Add one, or take it in with: local/prepare_data.py --test-set=NAME custom {path} DATA_ROOT"
            raise SpoofkitError(f"{path} is not a data directory: it has no utt2spk. {remedy}.")

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def table(self, name: str) -> Table:
        if name not in self._tables:
            path = self.path / name
            is_rttm = name == RTTM
            self._tables[name] = read_rttm_table(path, self._recordings()) if is_rttm else read_table(path)
        return self._tables[name]

    def table_names(self) -> list[str]:
        names = (file.name for file in self.path.iterdir() if file.is_file() and table_kind(file.name))
        return sorted(name for name in names if name != RTTM or self.has_time_labels)

    @cached_property
    def has_time_labels(self) -> bool:
        return holds_time_labels(self.path / RTTM)

    @cached_property
    def utterances(self) -> list[str]:
        if not self.table("utt2spk"):
            raise SpoofkitError(f"{self.path}/utt2spk is empty. Prepare the data again.")
        return sorted(self.table("utt2spk"))

    def column(self, name: str, keys: Iterable[str] | None = None) -> list[str]:
        """A table's value for every utterance. One that is missing is an error, never a dropped trial, unless the
        table may be partial."""
        table = self.table(name)
        wanted = self.utterances if keys is None else list(keys)
        if not must_be_complete(name):
            return [table.get(key, NOT_APPLICABLE) for key in wanted]
        if missing := [key for key in dict.fromkeys(wanted) if key not in table]:
            raise SpoofkitError(
                f"{self.path / name} has no line for {summarise_list(missing)}. "
                "Add them, or run utils/fix_data_dir.sh to drop them."
            )
        return [table[key] for key in wanted]

    def is_bonafide(self) -> list[bool]:
        if not self.has("utt2label"):
            raise SpoofkitError(
                f"{self.path} has no utt2label. Add one that says bonafide or spoof for each utterance."
            )
        labels = []
        for utterance, text in zip(self.utterances, self.column("utt2label"), strict=True):
            if (label := parse_label(text)) is None:
                raise SpoofkitError(f"{self.path}/utt2label: {utterance} is {text!r}. Write bonafide or spoof.")
            labels.append(label == BONAFIDE)
        return labels

    def talkers(self) -> list[str]:
        """Return each utterance's real speaker. An utterance whose speaker is not known stands for it."""
        known = self.table("utt2talker") if self.has("utt2talker") else {}
        names = [known.get(utterance) or self.table("utt2spk")[utterance] for utterance in self.utterances]
        pairs = zip(self.utterances, names, strict=True)
        return [utterance if means_unknown(name) else name for utterance, name in pairs]

    def segments(self) -> list[tuple[str, float, float]]:
        """Recording, start and end of every utterance, whether or not there is a segments file."""
        if not self.has("segments"):
            return [(utterance, 0.0, math.inf) for utterance in self.utterances]
        pairs = zip(self.utterances, self.column("segments"), strict=True)
        return [parse_segment(self.path / "segments", utterance, value) for utterance, value in pairs]

    def _recordings(self) -> set[str]:
        return {recording for recording, _, _ in self.segments()}

    def durations(self) -> list[float]:
        """Return the seconds of every utterance, which are infinite where no table tells."""
        listed = self.table("utt2dur") if self.has("utt2dur") else {}
        rows = zip(self.utterances, self.segments(), strict=True)
        try:
            return [float(listed.get(name, end - start)) for name, (_, start, end) in rows]
        except ValueError as error:
            raise SpoofkitError(f"{self.path}/utt2dur holds what is no number ({error}). Fix the line.") from error

    def check_rttm_names(self) -> None:
        if misnamed := sorted((self.table(RTTM).keys() - self._recordings()) & set(self.utterances)):
            raise SpoofkitError(
                f"{self.path / RTTM} names the segment {misnamed[0]}. Name its recording, and count from its start."
            )

    def time_labels(self) -> list[list[Stretch]]:
        """Return every utterance's stretches, in its own time. One that `rttm` lacks has its class throughout."""
        table = {}
        if self.has_time_labels:
            self.check_rttm_names()
            table = self.table(RTTM)
        is_needed = not self._recordings() <= table.keys()
        classes = self.is_bonafide() if is_needed else [True] * len(self.utterances)
        labels = []
        for (recording, start, _), seconds, is_bonafide in zip(self.segments(), self.durations(), classes, strict=True):
            stretches = from_value(table[recording]) if recording in table else [Stretch(0.0, math.inf, is_bonafide)]
            labels.append(cut_stretches(stretches, start, start + seconds))
        return labels

    def audio(self) -> dict[str, AudioSource]:
        segments = self.segments()
        recordings = self.column("wav.scp", (recording for recording, _, _ in segments))
        return {
            utterance: AudioSource.from_wav_scp(entry)._replace(start=start, end=end)
            for utterance, entry, (_, start, end) in zip(self.utterances, recordings, segments, strict=True)
        }

    def contents(self, names: Iterable[str]) -> dict[str, bytes | None]:
        return {name: (self.path / name).read_bytes() if self.has(name) else None for name in names}

    def write_subset(self, utterances: Iterable[str], target: Path) -> None:
        tables = select({name: self.table(name) for name in self.table_names()}, utterances)
        write_data_dir(target, tables, self.contents(SHARED_FILES))

    def copy_audio_tables(self, target: Path) -> None:
        """Copy every table but those that describe features."""
        copied = {*self.table_names(), *written_files(target), "segments", AUDIO_CACHE}
        names = (name for name in copied if name.startswith("utt2") or name in _AUDIO_FILES)
        update_files(target, self.contents(sorted(set(names) - {"utt2num_frames"})))


def select(
    tables: Mapping[str, Table], utterances: Iterable[str], of_speakers: Collection[str] = ()
) -> dict[str, Table]:
    """The part of every table that concerns these utterances. One of an unknown name is keyed by utterance, unless it
    is among `of_speakers`."""
    chosen = list(utterances)
    keys = {
        "utterance": chosen,
        "speaker": [tables["utt2spk"][utterance] for utterance in chosen],
        "recording": [tables["segments"][u].split()[0] for u in chosen] if "segments" in tables else chosen,
    }
    selected = {}
    for name, table in tables.items():
        kind = "speaker" if name in of_speakers else table_kind(name) or "utterance"
        selected[name] = {key: table[key] for key in keys[kind] if key in table}
    return selected


def recording_seconds(tables: Mapping[str, Mapping[str, str]]) -> dict[str, float]:
    """Return the length of every recording, which is infinite where the tables do not tell."""
    has_segments = "segments" in tables
    recordings = {value.split()[0] for value in tables["segments"].values()} if has_segments else tables["utt2spk"]
    listed = tables.get("reco2dur" if has_segments else "utt2dur", {})
    return {name: float(listed[name]) if is_number(listed.get(name, "")) else math.inf for name in recordings}


def _rttm_of(tables: Mapping[str, Mapping[str, str]]) -> bytes:
    """Of a recording that is cut into segments, only the time up to the last of them needs a label."""
    used_until: dict[str, float] = {}
    for utterance, value in tables.get("segments", {}).items():
        recording, _, end = parse_segment(Path("segments"), utterance, value)
        used_until[recording] = max(end, used_until.get(recording, 0.0))
    return rttm_bytes(tables[RTTM], recording_seconds(tables) | used_until)


def write_data_dir(
    path: Path, tables: Mapping[str, Mapping[str, str]], other_files: Mapping[str, bytes | None] | None = None
) -> None:
    """Write the tables and spk2utt. Of the tables that were there, only those stay that a user added and still fit."""
    complete = {**tables, "spk2utt": invert(tables["utt2spk"])}
    keys = {*complete["utt2spk"], *complete["spk2utt"], *complete.get("wav.scp", ())}
    ours = written_files(path)

    def stays(file: Path) -> bool:
        if file.name in ours or must_be_complete(file.name):
            return False
        return (
            file.name == RTTM
            or {line.split()[0] for line in file.read_text(errors="replace").splitlines() if line.strip()} <= keys
        )

    others = (file for file in path.glob("*") if table_kind(file.name) and file.name not in complete and file.is_file())
    contents = {file.name: None for file in others if not stays(file)} | dict(other_files or {})
    for name in sorted(complete, key=lambda name: name == "utt2spk"):  # utt2spk makes it a data directory: last
        contents[name] = _rttm_of(tables) if name == RTTM else table_bytes(complete[name])
    update_files(path, contents)


def check_set_name(name: str, flag: str) -> None:
    """A set's name becomes that of a folder in the data root, and a word of a list."""
    if re.search(r"^\.|[/\s]", name) or not name.isprintable():
        raise SpoofkitError(
            f"{flag} takes the name of a folder in the data root, with no slash, white space or leading dot, "
            f"and not {name!r}. Give one such as calls."
        )
