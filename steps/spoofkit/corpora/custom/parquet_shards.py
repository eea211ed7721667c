"""Parquet and Arrow files with the audio inside. It is written out once, so that later steps read plain files."""

import hashlib
import io
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from spoofkit.base.console import log, progress
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import write_bytes, write_text
from spoofkit.corpora.corpus import PrepareOptions
from spoofkit.corpora.custom.label_tables import Manifest, read_manifest
from spoofkit.corpora.custom.metadata_files import assign_set_by_name
from spoofkit.sheets.labels import AUDIO_SUFFIXES, parse_set
from spoofkit.sheets.parquet import audio_columns, read_audio_cells
from spoofkit.sheets.sheets import ID_HEADINGS, PATH_HEADINGS, read_sheet

UNPACKED = "parquet_audio"
_SUFFIXES = {b"RIFF": ".wav", b"fLaC": ".flac", b"OggS": ".ogg"}


def read_shards(shards: list[Path], data_root: Path, options: PrepareOptions) -> Manifest:
    sets = {shard: _set_name(shard, options) for shard in shards}
    tested = [shard for shard, name in sets.items() if options.set_named(name) == "eval"]
    if options.test_set and 0 < len(tested) < len(shards):
        log.info(f"the test set is {summarise_list([shard.name for shard in tested], 3)}; the other files are left out")
        shards = tested
    manifests = {shard: assign_set_by_name(_read(shard, data_root, options), sets[shard], options) for shard in shards}
    # The Hub keeps each configuration of a data set in a folder of its own.
    homes = {shard: _configuration(shard, sets[shard]) for shard in tested}
    if len(set(homes.values())) > 1:
        for shard in tested:
            for record in manifests[shard].items:
                record.facts["condition"] = homes[shard]
    uses = Counter((record.set, record.name) for manifest in manifests.values() for record in manifest.items)
    for shard, manifest in manifests.items():
        for row, record in enumerate(manifest.items):
            if uses[record.set, record.name] > 1:
                record.name = f"{shard.parent.name}/{shard.stem}/{row}/{record.name}"
    records = [record for manifest in manifests.values() for record in manifest.items]
    return Manifest(records).merge_provenance(manifests.values())


def _folder_set_name(shard: Path) -> str:
    """The Hub marks the folders of a set that it converted only in part, or into several folders."""
    return re.sub(r"^partial-|-part\d+$", "", shard.parent.name)


def _configuration(shard: Path, set_name: str) -> str:
    return shard.parent.parent.name if _folder_set_name(shard) == set_name else shard.parent.name


def _set_name(shard: Path, options: PrepareOptions) -> str:
    """Return the set's name, as in data/train-00000-of-00002.parquet and default/train/0000.parquet."""
    name = re.sub(r"-\d+(-of-\d+.*)?$", "", shard.stem)
    if options.set_named(name):
        return name
    folder = _folder_set_name(shard)
    is_only_numbered = name.isdecimal() or name == "data"
    return folder if parse_set(folder) or (is_only_numbered and options.set_named(folder)) else name


def _read(shard: Path, data_root: Path, options: PrepareOptions) -> Manifest:
    columns = [name for name in audio_columns(shard) if options.path_column in ("", name)]
    if "audio" in columns:
        columns = ["audio"]
    if len(columns) != 1:
        raise SpoofkitError(
            f"{shard} has audio in the columns {summarise_list(audio_columns(shard))}. Pick one with --path-column."
        )
    sheet = read_sheet(shard)
    manifest = read_manifest(sheet, options, audio=_unpack_audio(shard, columns[0], len(sheet.rows), data_root))
    own_path = re.sub(r"[\W_]", "", columns[0].lower()) + "path"
    named = sheet.find_heading((*ID_HEADINGS, "audioid", own_path, *PATH_HEADINGS))
    for row, record in enumerate(manifest.items):
        record.name = ("" if named is None else sheet.rows[row][named]) or f"{shard.stem}/{row}"
    return manifest


def _unpack_audio(shard: Path, column: str, count: int, data_root: Path) -> list[str]:
    """Write each row's audio and return the files. An interrupted run begins that shard again."""
    folder = data_root / UNPACKED / f"{shard.stem}-{hashlib.sha256(os.fsencode(shard)).hexdigest()[:8]}"
    listed = folder / "files"
    status = shard.stat()
    version = f"{column} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    lines = listed.read_text().splitlines() if listed.is_file() else []
    if lines[:1] != [version] or not all((folder / name).exists() for name in lines[1:]):
        log.info(f"writing the audio of {shard} to {folder}")
        cells = progress(read_audio_cells(shard, column), f"unpacking {shard.name}", count)
        lines = [version, *(_write_cell(cell, folder, row, shard) for row, cell in enumerate(cells))]
        write_text(listed, "".join(f"{line}\n" for line in lines))
    return [str(folder / name) for name in lines[1:]]


def _write_cell(cell: Any, folder: Path, row: int, shard: Path) -> str:
    """A row without audio becomes an empty file, which stage 0 reports like any other."""
    cell = cell if isinstance(cell, dict) else {"bytes": cell}
    content = cell.get("bytes") or b""
    path = cell.get("path") or ""
    if cell.get("array") and cell.get("sampling_rate"):
        import soundfile

        stream = io.BytesIO()
        soundfile.write(stream, cell["array"], cell["sampling_rate"], "FLOAT", format="WAV")
        content = stream.getvalue()
    if not content and path and "\n" not in path:  # the Hub may also point to a file
        return str(next(filter(Path.exists, (base / path for base in shard.parents[:2])), shard.parent / path))
    named_suffix = next(filter(path.lower().endswith, AUDIO_SUFFIXES), ".audio")
    suffix = _SUFFIXES.get(content[:4], named_suffix)
    write_bytes(folder / f"{row}{suffix}", content)
    return f"{row}{suffix}"
