"""Labels in time: which stretches of a recording are spoofed. docs/partial.md has their three forms.

A data directory keeps them in `rttm`. In memory that is a table like any other, with the stretches of a recording in
one value, so that the data tools carry it.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.text import read_saved_lines
from spoofkit.kaldi.tables import Table
from spoofkit.sheets.labels import BONAFIDE, SPOOF, bare_id, parse_label

RTTM = "rttm"
_OVERLAP_SECONDS = 0.0101  # which a start and a duration of two decimals can give
_OVERSHOOT_SECONDS = 0.05
_VAD_CODES = {"0": False, "1": True, "2": None}  # whether it is bona fide; 2 is no speech, which has no class
_ONE_LINE = re.compile(r"\S+ [\d.]+ \S+ [\d.]+-[\d.]+-[^\W\d]\S*")  # its start; a date has no such label
_LONGEST_GLIMPSE = 1 << 12
_GAPS_ARE_UNLABELLED = ";; the time that is not listed has no label"


class Stretch(NamedTuple):
    start: float  # in seconds
    end: float  # infinite where the rest of a recording of unknown length is meant
    is_bonafide: bool


class Labelled(NamedTuple):
    """One recording in a file of labels."""

    stretches: list[Stretch]  # in order
    last_place: str = ""  # of the line that reaches the furthest
    seconds: float | None = None  # of the recording, if the file tells; infinite if the labels may end before it does

    @property
    def last_time(self) -> float:
        return max((time for stretch in self.stretches[-1:] for time in stretch[:2] if time < math.inf), default=0.0)

    def check_within(self, name: str, seconds: float) -> None:
        if (end := self.last_time) > seconds + _OVERSHOOT_SECONDS:
            raise SpoofkitError(
                f"{self.last_place}: the stretch ends at {end:g} s, but {name} lasts {seconds:g} s. Fix its times."
            )


_ALL_BONAFIDE = Labelled([Stretch(0.0, math.inf, True)], seconds=math.inf)


class LabelFile(NamedTuple):
    recordings: dict[str, Labelled]
    lists_only_spoofs: bool = False  # a recording that is absent is then bona fide

    def get(self, name: str) -> Labelled | None:
        return self.recordings.get(name) or (_ALL_BONAFIDE if self.lists_only_spoofs else None)


class _Line(NamedTuple):
    start: float
    end: float
    is_bonafide: bool | None
    number: int


def _seconds(text: str, place: str) -> float:
    try:
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise SpoofkitError(f"{place}: {text!r} is no time. Write seconds from 0, with a decimal point.")


def _is_bonafide(text: str, place: str) -> bool:
    if (label := parse_label(text)) is None:
        raise SpoofkitError(f"{place}: the label {text!r} is unknown. Write {BONAFIDE} or {SPOOF}.")
    return label == BONAFIDE


def _in_order(lines: list[_Line], path: Path, seconds: float | None = None) -> Labelled:
    stretches = []
    previous = _Line(0.0, 0.0, None, 0)
    for line in sorted(lines, key=lambda line: line[:2]):
        place = f"{path} line {line.number}"
        if line.end < line.start:
            raise SpoofkitError(f"{place}: the stretch ends at {line.end:g} s, before it starts. Fix its times.")
        if line.end == line.start:
            continue
        if line.start < previous.end - _OVERLAP_SECONDS:
            raise SpoofkitError(
                f"{place}: the stretch from {line.start:g} s overlaps the one of line {previous.number}, which ends "
                f"at {previous.end:g} s. Give each moment one label."
            )
        if line.end > previous.end:
            if line.is_bonafide is not None:
                stretches.append(Stretch(max(line.start, previous.end), line.end, line.is_bonafide))
            previous = line
    return Labelled(stretches, f"{path} line {previous.number}", seconds)


def _numbered_fields(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        if (fields := line.split()) and not line.lstrip().startswith((";;", "#", "SPKR-INFO")):
            yield number, fields


def _with_bonafide_between(spoofs: Labelled) -> Labelled:
    starts = [0.0, *(stretch.end for stretch in spoofs.stretches)]
    ends = [*(stretch.start for stretch in spoofs.stretches), math.inf]
    between = [Stretch(start, end, True) for start, end in zip(starts, ends, strict=True) if start < end]
    return spoofs._replace(stretches=sorted(spoofs.stretches + between), seconds=math.inf)


def _label_file(listed: Mapping[str, list[_Line]], path: Path, has_gaps: bool = False) -> LabelFile:
    """If only spoofs are listed, the rest is bona fide, unless it is known to have gaps without a label."""
    recordings = {name: _in_order(own, path) for name, own in listed.items()}
    if has_gaps or any(line.is_bonafide for own in listed.values() for line in own):
        return LabelFile(recordings)
    return LabelFile({name: _with_bonafide_between(own) for name, own in recordings.items()}, lists_only_spoofs=True)


def _parse_rttm(lines: Sequence[str], path: Path) -> LabelFile:
    listed: dict[str, list[_Line]] = {}
    for number, fields in _numbered_fields(lines):
        place = f"{path} line {number}"
        if fields[0] != "SPEAKER" or len(fields) < 8:
            raise SpoofkitError(f"{place} is not RTTM. Write SPEAKER ID 1 START DURATION <NA> <NA> LABEL <NA> <NA>.")
        start = _seconds(fields[3], place)
        end = round(start + _seconds(fields[4], place), 6)
        listed.setdefault(fields[1], []).append(_Line(start, end, _is_bonafide(fields[7], place), number))
    return _label_file(listed, path, has_gaps=_GAPS_ARE_UNLABELLED in lines[:1])


def _parse_one_line_each(lines: Sequence[str], path: Path) -> LabelFile:
    recordings = {}
    for number, (name, *fields) in _numbered_fields(lines):
        place = f"{path} line {number}"
        parts = [word.split("-", 2) for word in fields[2:]]
        if not parts or any(len(part) != 3 for part in parts):
            raise SpoofkitError(f"{place} is neither RTTM nor ID SECONDS LABEL START-END-LABEL ... Fix the line.")
        if name in recordings:
            raise SpoofkitError(f"{place}: {name} is listed twice. Remove one of the lines.")
        own = [
            _Line(_seconds(start, place), _seconds(end, place), _is_bonafide(label, place), number)
            for start, end, label in parts
        ]
        seconds = _seconds(fields[0], place)
        recordings[name] = _in_order(own, path, seconds)
        recordings[name].check_within(name, seconds)
    return LabelFile(recordings)


def _parse_vad(lines: Sequence[str], path: Path) -> Labelled:
    own = []
    for number, fields in _numbered_fields(lines):
        place = f"{path} line {number}"
        if len(fields) != 3:
            raise SpoofkitError(f"{place} is not START END CODE. Fix the line.")
        if fields[2] not in _VAD_CODES:
            raise SpoofkitError(
                f"{place}: the code {fields[2]!r} is unknown. Write 0 for spoof, 1 for bona fide or 2 for no speech."
            )
        own.append(_Line(_seconds(fields[0], place), _seconds(fields[1], place), _VAD_CODES[fields[2]], number))
    return _in_order(own, path, math.inf)


def read_time_labels(path: Path, encoding: str = "") -> LabelFile:
    """Read an RTTM, a file with one line for each recording, or a folder with an ID.vad for each at any depth."""
    if path.is_dir():
        files = sorted(path.rglob("[!.]*.vad"))
        recordings = {file.stem: _parse_vad(read_saved_lines(file, encoding), file) for file in files}
        if not files or len(recordings) < len(files):
            raise SpoofkitError(f"{path} must hold one file ID.vad for each recording. Name another folder.")
        return LabelFile(recordings)
    lines = read_saved_lines(path, encoding)
    first = next((fields for _, fields in _numbered_fields(lines)), ["SPEAKER"])
    return _parse_rttm(lines, path) if first[0] == "SPEAKER" else _parse_one_line_each(lines, path)


def as_label_file(labels: Mapping[str, Iterable[tuple[float, float, str]]]) -> LabelFile:
    """Take a program's own stretches as the lines of an RTTM."""
    listed = {}
    for name, stretches in labels.items():
        place = f"labels[{name!r}]"
        try:
            listed[str(name)] = [
                _Line(_seconds(str(start), place), _seconds(str(end), place), _is_bonafide(str(label), place), number)
                for number, (start, end, label) in enumerate(stretches, 1)
            ]
        except (TypeError, ValueError) as error:
            raise SpoofkitError(f"{place} must be a list of (start, end, label), in seconds.") from error
    return with_bare_ids(_label_file(listed, Path("labels")))


def with_bare_ids(labels: LabelFile) -> LabelFile:
    return labels._replace(recordings={bare_id(name): own for name, own in labels.recordings.items()})


def holds_time_labels(path: Path) -> bool:
    """Tell whether a file is in one of the forms. An RTTM that names only speakers, as Kaldi's do, is not."""
    if not path.is_file():
        return False
    is_empty = True
    with open(path, "rb") as stream:
        lines = iter(partial(stream.readline, _LONGEST_GLIMPSE), b"")  # it may be any file, and in UTF-16
        for _, fields in _numbered_fields(line.replace(b"\0", b"").decode("ascii", "ignore") for line in lines):
            if fields[0] != "SPEAKER":
                return bool(_ONE_LINE.fullmatch(" ".join(fields[:4])))
            if len(fields) > 7 and parse_label(fields[7]) and not fields[7].isdecimal():
                return True
            is_empty = False
    return is_empty and RTTM in (path.name, path.suffix.lower()[1:])


def cut_stretches(stretches: Iterable[Stretch], start: float, end: float) -> list[Stretch]:
    """Return the labels of a part of a recording, in seconds from that part's start."""
    cut = (Stretch(max(first, start) - start, min(last, end) - start, kind) for first, last, kind in stretches)
    return [stretch for stretch in cut if stretch.end - stretch.start > 1e-6]


def as_value(stretches: Iterable[Stretch]) -> str:
    return " ".join(f"{start:.6f}-{end:.6f}-{int(is_bonafide)}" for start, end, is_bonafide in stretches)


def from_value(value: str) -> list[Stretch]:
    parts = (word.split("-") for word in value.split())
    return [Stretch(float(start), float(end), kind == "1") for start, end, kind in parts]


def read_rttm_table(path: Path, recordings: Iterable[str]) -> Table:
    labels = read_time_labels(path)
    names = (*recordings, *labels.recordings)
    return {name: as_value(labelled.stretches) for name in names if (labelled := labels.get(name))}


def rttm_line(name: str, stretch: Stretch, channel: int = 0) -> str:
    start = round(stretch.start, 4)
    label = BONAFIDE if stretch.is_bonafide else SPOOF
    return f"SPEAKER {name} {channel + 1} {start:.4f} {stretch.end - start:.4f} <NA> <NA> {label} <NA> <NA>\n"


def rttm_bytes(table: Mapping[str, str], seconds: Mapping[str, float]) -> bytes:
    """`seconds` tells for every recording of the directory where a stretch without an end stops, if that is known."""
    listed = [(name, stretch) for name in sorted(table) for stretch in from_value(table[name])]
    endless = {name for name, stretch in listed if stretch.end == math.inf}
    spoofs = [(name, stretch) for name, stretch in listed if not stretch.is_bonafide]
    if endless and endless >= seconds.keys():  # it came with only the spoofs, and can stay so
        return "".join(rttm_line(*spoof) for spoof in spoofs).encode()
    if unknown := sorted(name for name in endless if seconds.get(name, math.inf) == math.inf):
        raise SpoofkitError(
            f"an rttm lists only the spoofs of {unknown[0]}, and its length is needed to join it with other labels. "
            "Add an utt2dur to its data directory."
        )
    lines = [] if len(spoofs) < len(listed) else [f"{_GAPS_ARE_UNLABELLED}\n"]
    for name, stretch in listed:
        end = seconds[name] if stretch.end == math.inf else stretch.end
        if end > stretch.start:
            lines.append(rttm_line(name, stretch._replace(end=end)))
    return "".join(lines).encode()
