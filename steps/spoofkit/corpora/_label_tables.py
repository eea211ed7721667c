"""A user's table of recordings, row by row."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import PrepareOptions
from spoofkit.corpora._folders import set_within
from spoofkit.corpora._locator import AudioIndex, locate
from spoofkit.corpora._spans import Span, read_spans
from spoofkit.sheets._labels import AUDIO_SUFFIXES, parse_label, parse_set
from spoofkit.sheets._sheets import PATH_HEADINGS, Sheet

_FACT_HEADINGS = {name: (name,) for name in ("attack", "environment", "device", "codec")}
_FACT_HEADINGS["uniq"] = ("uniq", "recordingid", "originalfile", "originalid", "sourcefile")  # type: ignore[assignment]
_SPEAKER_HEADING = re.compile(r"(source|src|target|tgt|original)?(speaker|spk|spkr|talker|reader)(id|name|no|label)?")
_OTHER_SPEAKER_HEADINGS = ("clientid", "subject", "subjectid", "person", "personid", "voice", "voiceid", "userid")


@dataclass
class Item:
    """One utterance, with whatever is known of it so far."""

    name: str  # from which its id is made
    audio: str
    place: str
    set: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    span: Span | None = None


@dataclass
class Reading:
    items: list[Item]
    origins: dict[str, str] = field(default_factory=dict)  # of the labels, the speakers and the sets, in words
    unused: list[str] = field(default_factory=list)  # columns
    doubt: str = ""


def read_table_items(sheet: Sheet, options: PrepareOptions, index: AudioIndex | None = None) -> Reading:
    """`index` is that of the folder in which the table was found, if the user did not name the table itself."""
    bases = [os.path.abspath(options.audio_dir)] if options.audio_dir else [str(sheet.path.parent), os.getcwd()]
    path_column = _path_column(sheet, options, bases, index)
    columns = {fact: sheet.headed(headings) for fact, headings in _FACT_HEADINGS.items()}
    columns |= {"talker": _speaker_column(sheet, options), "set": _set_column(sheet)}
    columns["label"] = sheet.label_column(options)
    used = {
        fact: column for fact, column in columns.items() if column not in (None, path_column) and column is not None
    }

    items = []
    for row, cells in enumerate(sheet.rows):
        facts = {fact: cells[column] for fact, column in used.items() if fact != "label"}
        given_set = facts.pop("set", None)
        if not cells[path_column]:
            raise SpoofkitError(f"{sheet.place(row)} has no file name in column {sheet.title(path_column)}. Add it.")
        if given_set is not None and not set_within(given_set):
            raise SpoofkitError(f"{sheet.place(row)}: the set {given_set!r} is not train, dev or eval. Mend the line.")
        items.append(Item(cells[path_column], "", sheet.place(row), set_within(given_set or "") or "", facts))
    if "label" in used:
        _add_labels(items, sheet, used["label"], options)
    _find_audio(items, bases, index, sheet.path)
    spans, span_columns, unit = read_spans(sheet, [item.audio for item in items], options.time_unit)
    for item, span in zip(items, spans, strict=False):
        item.span = span

    words = {"label": "labels", "talker": "speakers", "set": "sets"}
    origins = {words[fact]: f"column {sheet.title(used[fact])} of {sheet.path.name}" for fact in words if fact in used}
    if spans:
        origins["segments"] = f"columns {' and '.join(map(sheet.title, span_columns))}, in {unit}"
    unused = [sheet.title(n) for n in range(sheet.width) if n not in (path_column, *used.values(), *span_columns)]
    return Reading(items, origins, unused, sheet.no_labels() if "label" not in used and unused else "")


def _add_labels(items: list[Item], sheet: Sheet, column: int, options: PrepareOptions) -> None:
    """Eval, or a table that is a test set, may have none at all."""
    for name in {item.set for item in items}:
        rows = [row for row, item in enumerate(items) if item.set == name]
        part = sheet.only(rows)
        if any(part.column(column)) or name in ("train", "dev"):
            for row, label in zip(rows, part.labels(column, options), strict=True):
                items[row].facts["label"] = label


def _speaker_column(sheet: Sheet, options: PrepareOptions) -> int | None:
    if options.speaker_column:
        return sheet.named(options.speaker_column, "--speaker-column")
    likely = [heading for heading in sheet.headings if _SPEAKER_HEADING.fullmatch(heading)]
    return sheet.headed(["speaker", "speakerid", "spk", "talker", *likely, *_OTHER_SPEAKER_HEADINGS])


def _set_column(sheet: Sheet) -> int | None:
    if (headed := sheet.headed(["set", "split", "partition"])) is not None:
        return headed
    named = sheet.mostly(parse_set) or [n for n in sheet.mostly(set_within) if n == sheet.headed(["subset", "dataset"])]
    return next(iter(named), None)


def _path_column(sheet: Sheet, options: PrepareOptions, bases: list[str], index: AudioIndex | None) -> int:
    if options.path_column:
        return sheet.named(options.path_column, "--path-column")
    if (headed := sheet.headed(PATH_HEADINGS)) is not None:
        return headed
    found = sheet.mostly(lambda cell: cell.lower().endswith(AUDIO_SUFFIXES))
    found = found or sheet.mostly(lambda cell: cell and locate(cell, bases))
    if not found and sheet.width > 1:
        found = sheet.mostly((index or AudioIndex.below(Path(bases[0]))).matches)
    if len(found) != 1 and sheet.width > 1:
        remedy = "Give --path-column" if found else "If the audio lies elsewhere, give --audio-dir; else --path-column"
        raise SpoofkitError(f"cannot tell which column of {sheet.path} names the audio. {remedy}.")
    return next(iter(found), 0)


def _find_audio(items: list[Item], bases: list[str], index: AudioIndex | None, table: Path) -> None:
    """Beside the table or in the current folder; and if most are in neither, anywhere below the table's folder."""
    for item in items:
        if "\\" in item.name and not os.path.exists(os.path.join(bases[0], item.name)):
            item.name = item.name.replace("\\", "/")
    found = {name: locate(name, bases if index is None else bases[:1]) for name in {item.name for item in items}}
    if index is None and 2 * sum(map(bool, found.values())) <= len(found):
        index = AudioIndex.below(Path(bases[0]))
    for item in items:
        files = [file] if (file := found[item.name]) else index.matches(item.name) if index else []
        for said, read in ((item.set or set_within(table.stem), parse_set), (item.facts.get("label"), parse_label)):
            if len(files) > 1 and said:  # train/1.wav or test/1.wav
                files = [file for file in files if said in map(read, file.split(os.sep))] or files
        if len(files) > 1:
            raise SpoofkitError(
                f"{item.place} names {item.name}, which could be {some(files, 3)}. Name the folder with --audio-dir."
            )
        item.audio = files[0] if files else ""
    # One that is missing is sought where most of the others are, so that the message names the right folder.
    homes = Counter(item.audio[: item.audio.rfind(item.name)] for item in items if item.name in item.audio)
    for item in (item for item in items if not item.audio):
        item.audio = os.path.join(homes.most_common(1)[0][0] if homes else bases[0], item.name)
