"""Tables that lie inside a folder of audio, and what they add to what its folders say."""

import os
import re
from dataclasses import replace
from pathlib import Path

from spoofkit.audio.discovery import Listing
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.corpus import PrepareOptions
from spoofkit.corpora.custom.label_tables import Manifest, UtteranceRecord, read_manifest
from spoofkit.corpora.custom.locator import AudioIndex
from spoofkit.corpora.custom.segments import Span
from spoofkit.sheets.labels import set_mentioned_in
from spoofkit.sheets.sheets import PATH_HEADINGS, read_sheet
from spoofkit.sheets.value_maps import matches_pattern, set_map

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
_MOST_USELESS_FILES = 200
_GLIMPSE_BYTES = 1 << 16


def candidate_tables(listing: Listing, options: PrepareOptions) -> list[str]:
    """List the files that may be tables. One that shares its name with a recording is a transcript."""
    if options.tables:
        patterns = [pattern.strip() for pattern in options.tables.split(",") if pattern.strip() != "none"]
        tables = [path for path in listing.others if any(matches_pattern(f"*/{pattern}", path) for pattern in patterns)]
        if patterns and not tables:
            raise SpoofkitError(f"{listing.folder} holds no table {options.tables}. Check the folder, and --tables.")
        return tables
    tables = [path for path in listing.others if Path(path.removesuffix(".gz")).suffix.lower() in _TABLE_SUFFIXES]
    stems = {os.path.splitext(os.path.basename(path))[0] for path in listing.audio} if tables else set()
    tables = [path for path in tables if os.path.splitext(os.path.basename(path))[0] not in stems]
    return sorted(filter(os.path.isfile, tables), key=lambda path: (path.count(os.sep), path))


def _mentions_audio(path: str, index: AudioIndex) -> bool:
    """Tell whether a file that cannot be read as a table was meant as one."""
    with open(path, "rb") as stream:
        lines = stream.read(_GLIMPSE_BYTES).replace(b"\0", b"").decode(errors="replace").splitlines()
    naming = sum(any(map(index.matches, filter(None, re.split(r"[\s,;|\"']+", line)))) for line in lines)
    return path.lower().endswith(".xlsx") or 2 * naming > len(lines)


def read_metadata_files(listing: Listing, options: PrepareOptions, is_optional: bool) -> dict[str, Manifest]:
    """Read the tables, by path. If a table `is_optional`, a faulty one only gets a warning."""
    if not (paths := candidate_tables(listing, options)):
        return {}
    index = AudioIndex(listing.folder, listing.audio)
    useful_names = set()
    manifests: dict[str, Manifest] = {}
    for number, path in enumerate(paths):
        if number - len(manifests) >= _MOST_USELESS_FILES and os.path.basename(path) not in useful_names:
            continue
        is_table = False
        try:
            sheet = read_sheet(Path(path), options.encoding, spaces_in_cells=True, quietly=True)
            naming = sheet.columns_matching(index.matches) or [
                column
                for column in range(sheet.width)
                if any("." in cell and index.matches(cell) for cell in sheet.column(column))
            ]
            if is_table := bool(naming) and (sheet.width > 1 or bool(set_mentioned_in(Path(path).stem))):
                # Where files are called 0.wav and 1.wav, a column of small numbers names them too.
                best = max(naming, key=lambda column: len({row[column] for row in sheet.sample if "." in row[column]}))
                headed = sheet.find_heading(PATH_HEADINGS)
                if headed is not None and headed in naming:
                    best = headed
                chosen = replace(options, path_column=options.path_column or str(best + 1))
                manifest = assign_set_by_name(read_manifest(sheet, chosen, index), Path(path).stem, options)
                # One that says nothing is kept for its doubt only if there is no other source of labels.
                says_something = manifest.origins or manifest.further_tables or options.columns
                if says_something or (manifest.label_advice and not is_optional):
                    manifests[path] = manifest
                    useful_names.add(os.path.basename(path))
                for note in sheet.notes:
                    log.info(note)
        except SpoofkitError as error:
            if is_table or _mentions_audio(path, index):
                if not is_optional:
                    raise
                log.warning(f"not using the table {path}: {error}")
    return manifests


def assign_set_by_name(manifest: Manifest, name: str, options: PrepareOptions) -> Manifest:
    """Put the rows into the set that the table's name gives, as train.csv and test.csv do."""
    if set_map(options.sets).named(name) or set_mentioned_in(name):
        for record in manifest.items:
            if not record.set:
                record.join(name, options)
        manifest.origins.setdefault("sets", "the tables' names")
    return manifest


def merge_records(
    files: list[UtteranceRecord], manifests: dict[str, Manifest], is_optional: bool
) -> list[UtteranceRecord]:
    """Return the folder's recordings with all that the tables say of them, and the rows that lack a file."""
    by_audio = {record.audio: record for record in files}
    listed: dict[tuple[tuple[str, int | None], Span | None], UtteranceRecord] = {}
    rows = [
        record
        for manifest in manifests.values()
        for record in manifest.items
        # A table that only describes recordings cannot add any.
        if manifest.origins or not manifest.label_advice or record.audio in by_audio
    ]
    for row in rows:
        name = by_audio[row.audio].name if row.audio in by_audio else row.name
        record = listed.setdefault(((row.audio, row.channel), row.span), replace(row, name=name, facts={}))
        for what, ours, theirs in (
            ("set", record.set, row.set),
            ("label", record.facts.get("label"), row.facts.get("label")),
        ):
            if ours and theirs and ours != theirs:
                raise SpoofkitError(
                    f"{record.place} and {row.place} give {row.name} different {what}s: {ours} and {theirs}. "
                    "Fix one, or pick the tables to use with --tables."
                )
        _fill_gaps(record, row)
    cut = {track for track, span in listed if span}  # a track is a file and a channel
    for (track, _), record in listed.items():
        if record.span and (whole := listed.get((track, None))):
            _fill_gaps(record, whole)
    items = [record for (track, span), record in listed.items() if span or track not in cut]
    if is_optional and (absent := [record.name for record in items if record.audio not in by_audio]):
        log.warning(
            f"the tables also name {len(absent)} recordings that are not in the folder: {summarise_list(absent)}"
        )
        items = [record for record in items if record.audio in by_audio]
    named = {audio for (audio, _), _ in listed}
    return [*items, *(record for record in files if record.audio not in named)]


def _fill_gaps(record: UtteranceRecord, other: UtteranceRecord) -> None:
    record.set = record.set or other.set
    record.set_name = record.set_name or other.set_name
    record.facts = other.facts | record.facts
