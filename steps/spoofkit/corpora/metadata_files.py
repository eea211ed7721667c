"""Tables that lie inside a folder of audio, and what they add to what its folders say."""

import os
import re
from dataclasses import replace
from pathlib import Path

from spoofkit.audio.discovery import Listing
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, some
from spoofkit.corpora.corpus import PrepareOptions
from spoofkit.corpora.label_tables import Item, Reading, read_table_items
from spoofkit.corpora.locator import AudioIndex
from spoofkit.corpora.segments import Span
from spoofkit.sheets.labels import set_within
from spoofkit.sheets.sheets import PATH_HEADINGS, read_sheet
from spoofkit.sheets.value_maps import fits, set_map

_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".jsonl",
    ".json",
    ".xlsx",
    ".lst",
    ".list",
    ".trn",
    ".trl",
    ".psv",
    ".parquet",
    "",
)
_MOST_IN_VAIN = 200
_GLIMPSE_BYTES = 1 << 16


def candidates(listing: Listing, options: PrepareOptions) -> list[str]:
    """A file that shares its name with a recording is that recording's own transcript or notes."""
    if options.tables:
        patterns = [each.strip() for each in options.tables.split(",") if each.strip() != "none"]
        tables = [path for path in listing.others if any(fits(f"*/{pattern}", path) for pattern in patterns)]
        if patterns and not tables:
            raise SpoofkitError(f"{listing.folder} holds no table {options.tables}. Check the folder, and --tables.")
        return tables
    tables = [path for path in listing.others if Path(path.removesuffix(".gz")).suffix.lower() in _TABLE_SUFFIXES]
    stems = {os.path.splitext(os.path.basename(path))[0] for path in listing.audio} if tables else set()
    tables = [path for path in tables if os.path.splitext(os.path.basename(path))[0] not in stems]
    return sorted(filter(os.path.isfile, tables), key=lambda path: (path.count(os.sep), path))


def _mentions_audio(path: str, index: AudioIndex) -> bool:
    """Of a file that cannot be read as a table: whether it was meant as one."""
    with open(path, "rb") as stream:
        lines = stream.read(_GLIMPSE_BYTES).replace(b"\0", b"").decode(errors="replace").splitlines()
    naming = sum(any(map(index.matches, filter(None, re.split(r"[\s,;|\"']+", line)))) for line in lines)
    return path.lower().endswith(".xlsx") or 2 * naming > len(lines)


def inner_readings(listing: Listing, options: PrepareOptions, is_optional: bool) -> dict[str, Reading]:
    """By path. If the folders give the labels, a table `is_optional`, and a faulty one only gets a warning."""
    if not (paths := candidates(listing, options)):
        return {}
    index, useful_names = AudioIndex(listing.folder, listing.audio), set()
    readings: dict[str, Reading] = {}
    for number, path in enumerate(paths):
        if number - len(readings) >= _MOST_IN_VAIN and os.path.basename(path) not in useful_names:
            continue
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
                best = headed if (headed := sheet.headed(PATH_HEADINGS)) in naming and headed is not None else best
                chosen = replace(options, path_column=options.path_column or str(best + 1))
                reading = named_for_a_set(read_table_items(sheet, chosen, index), Path(path).stem, options)
                # One that says nothing is kept for its doubt only if there is no other source of labels.
                if reading.origins or options.columns or (reading.doubt and not is_optional):
                    readings[path] = reading
                    useful_names.add(os.path.basename(path))
                for note in sheet.notes:
                    log.info(note)
        except SpoofkitError as error:
            if is_table or _mentions_audio(path, index):
                if not is_optional:
                    raise
                log.warning(f"not using the table {path}: {error}")
    return readings


def named_for_a_set(reading: Reading, name: str, options: PrepareOptions) -> Reading:
    """As train.csv and test.csv are."""
    if set_map(options.sets).named(name) or set_within(name):
        for item in (item for item in reading.items if not item.set):
            item.join(name, options)
        reading.origins.setdefault("sets", "the tables' names")
    return reading


def merged(files: list[Item], readings: dict[str, Reading], is_optional: bool) -> list[Item]:
    """The folder's recordings, each with all that the tables say of it, and the rows whose recording is missing."""
    by_audio = {item.audio: item for item in files}
    listed: dict[tuple[tuple[str, int | None], Span | None], Item] = {}
    for row in (
        item for reading in readings.values() if reading.origins or not reading.doubt for item in reading.items
    ):
        name = by_audio[row.audio].name if row.audio in by_audio else row.name
        item = listed.setdefault(((row.audio, row.channel), row.span), replace(row, name=name, facts={}))
        for what, ours, theirs in (
            ("set", item.set, row.set),
            ("label", item.facts.get("label"), row.facts.get("label")),
        ):
            if ours and theirs and ours != theirs:
                raise SpoofkitError(
                    f"{item.place} and {row.place} give {row.name} different {what}s: {ours} and {theirs}. "
                    "Mend one, or pick the tables to use with --tables."
                )
        _take_over(item, row)
    cut = {track for track, span in listed if span}  # a track is a file and a channel
    for (track, _), item in listed.items():
        if item.span and (whole := listed.get((track, None))):
            _take_over(item, whole)
    items = [item for (track, span), item in listed.items() if span or track not in cut]
    if is_optional and (absent := [item.name for item in items if item.audio not in by_audio]):
        log.warning(f"the tables also name {len(absent)} recordings that are not in the folder: {some(absent)}")
        items = [item for item in items if item.audio in by_audio]
    named = {audio for (audio, _), _ in listed}
    return [*items, *(item for item in files if item.audio not in named)]


def _take_over(item: Item, other: Item) -> None:
    item.set, item.set_name = item.set or other.set, item.set_name or other.set_name
    item.facts = other.facts | item.facts
