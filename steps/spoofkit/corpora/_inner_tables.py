"""Tables that lie inside a folder of audio, and what they add to what its folders say."""

import os
import re
from dataclasses import replace
from pathlib import Path

from spoofkit.audio._finder import Listing
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import PrepareOptions
from spoofkit.corpora._folders import set_within
from spoofkit.corpora._label_tables import Item, Reading, read_table_items
from spoofkit.corpora._locator import AudioIndex
from spoofkit.corpora._spans import Span
from spoofkit.sheets._sheets import read_sheet

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".jsonl", ".json", ".xlsx", ".lst", ".list", ".trn", ".trl", ".psv", "")
_MOST_TABLES = 200
_GLIMPSE_BYTES = 1 << 16


def _candidates(listing: Listing) -> list[str]:
    """A file that shares its name with a recording is that recording's own transcript or notes."""
    tables = [path for path in listing.others if os.path.splitext(path)[1].lower() in _TABLE_SUFFIXES]
    stems = {os.path.splitext(os.path.basename(path))[0] for path in listing.audio} if tables else set()
    tables = [path for path in tables if os.path.splitext(os.path.basename(path))[0] not in stems]
    return sorted(filter(os.path.isfile, tables), key=lambda path: (path.count(os.sep), path))[:_MOST_TABLES]


def _mentions_audio(path: str, index: AudioIndex) -> bool:
    """Of a file that cannot be read as a table: whether it was meant as one."""
    with open(path, "rb") as stream:
        lines = stream.read(_GLIMPSE_BYTES).replace(b"\0", b"").decode(errors="replace").splitlines()
    naming = sum(any(map(index.matches, filter(None, re.split(r"[\s,;|\"']+", line)))) for line in lines)
    return path.lower().endswith(".xlsx") or 2 * naming > len(lines)


def inner_readings(listing: Listing, options: PrepareOptions, is_optional: bool) -> dict[str, Reading]:
    """By path. If the folders give the labels, a table `is_optional`, and a faulty one only gets a warning."""
    if not (paths := _candidates(listing)):
        return {}
    index, readings = AudioIndex(listing.folder, listing.audio), {}
    for path in paths:
        is_table = False
        try:
            sheet = read_sheet(Path(path), options.encoding, spaces_in_cells=True, quietly=True)
            naming = sheet.mostly(index.matches) or [
                column
                for column in range(sheet.width)
                if any("." in cell and index.matches(cell) for cell in sheet.column(column))
            ]
            if is_table := bool(naming) and (sheet.width > 1 or bool(set_within(Path(path).stem))):
                # Where files are called 0.wav and 1.wav, a column of small numbers names them too.
                best = max(naming, key=lambda column: len({row[column] for row in sheet.sample if "." in row[column]}))
                chosen = replace(options, path_column=options.path_column or str(best + 1))
                readings[path] = read_table_items(sheet, chosen, index)
                for note in sheet.notes:
                    log.info(note)
        except SpoofkitError as error:
            if is_table or _mentions_audio(path, index):
                if not is_optional:
                    raise
                log.warning(f"not using the table {path}: {error}")
    return {path: reading for path, reading in readings.items() if _tells_something(path, reading)}


def _tells_something(path: str, reading: Reading) -> bool:
    if named := set_within(Path(path).stem):  # train.csv and test.csv
        for item in reading.items:
            item.set = item.set or named
        reading.origins.setdefault("sets", "the tables' names")
    if reading.doubt and not reading.origins and "two values" in reading.doubt:
        log.warning(reading.doubt)
    return bool(reading.origins)


def merged(files: list[Item], readings: dict[str, Reading], is_optional: bool) -> list[Item]:
    """The folder's recordings, each with all that the tables say of it, and the rows whose recording is missing."""
    by_audio = {item.audio: item for item in files}
    listed: dict[tuple[str, Span | None], Item] = {}
    for row in (item for reading in readings.values() for item in reading.items):
        name = by_audio[row.audio].name if row.audio in by_audio else row.name
        item = listed.setdefault((row.audio, row.span), replace(row, name=name, facts={}))
        for what, ours, theirs in (
            ("set", item.set, row.set),
            ("label", item.facts.get("label"), row.facts.get("label")),
        ):
            if ours and theirs and ours != theirs:
                raise SpoofkitError(
                    f"{item.place} and {row.place} give {row.name} different {what}s: {ours} and {theirs}. "
                    "Mend one, or name the table to use in place of the folder."
                )
        item.set, item.facts = item.set or row.set, row.facts | item.facts
    cut = {audio for audio, span in listed if span}
    for (audio, _), item in listed.items():
        if item.span and (whole := listed.get((audio, None))):
            item.set, item.facts = item.set or whole.set, whole.facts | item.facts
    items = [item for (audio, span), item in listed.items() if span or audio not in cut]
    if is_optional and (absent := [item.name for item in items if item.audio not in by_audio]):
        log.warning(f"the tables also name {len(absent)} recordings that are not in the folder: {some(absent)}")
        items = [item for item in items if item.audio in by_audio]
    named = {audio for audio, _ in listed}
    return [*items, *(item for item in files if item.audio not in named)]
