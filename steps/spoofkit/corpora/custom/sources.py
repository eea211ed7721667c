"""A user's own audio: a folder, a table, Parquet files, or Kaldi data directories.

A folder or a table gives a list of items. What tables say of an item comes first, and its folders fill the gaps.
"""

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from spoofkit.audio.discovery import Listing, list_folder
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.corpus import UNSPLIT, CorpusSet, PrepareOptions
from spoofkit.corpora.custom.items import as_sets, fill_from_folders, read_folders
from spoofkit.corpora.custom.kaldi_sets import SCRIPTS, from_data_dirs
from spoofkit.corpora.custom.label_tables import Manifest, UtteranceRecord, read_manifest, set_advice
from spoofkit.corpora.custom.metadata_files import (
    assign_set_by_name,
    candidate_tables,
    merge_records,
    read_metadata_files,
)
from spoofkit.corpora.custom.parquet_shards import UNPACKED, read_shards
from spoofkit.corpora.groups import unify_names
from spoofkit.corpora.time_labels import add_time_labels
from spoofkit.kaldi.foreign import ForeignDataDir
from spoofkit.kaldi.time_labels import RTTM, holds_time_labels
from spoofkit.sheets.labels import parse_set
from spoofkit.sheets.parquet import SHARD_SUFFIXES, audio_columns, is_shard
from spoofkit.sheets.sheets import read_sheet
from spoofkit.sheets.value_maps import SKIP, set_map

_MOST_SAMPLES = 20


def read_source(source: Path, data_root: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    """Read the sets as the user gave them, without splitting."""
    if not source.exists():
        raise SpoofkitError(f"{source} does not exist. Name a folder of audio, a table or a data directory.")
    label_files = [source] if holds_time_labels(source) else []
    if source.is_dir():
        sets, label_files = _from_folder(source, data_root, options)
    elif is_shard(source) and audio_columns(source):
        sets = as_sets(read_shards([source], data_root, options), source, options)
    else:
        sets = _from_tables(source, [source], options)
    unify_names(list(sets.values()))
    add_time_labels(sets.values(), source, options, label_files)
    return sets


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    sets = read_source(source, data_root, options)
    if options.additional_set:
        return [part_of(sets, options.part, source)]
    if only := sets.pop(UNSPLIT, None):
        only.name = "train" if len(set(only.tables.get("utt2label", {}).values())) > 1 else "eval"
        sets[only.name] = only
    if "train" not in sets:
        log.warning(
            f"{source} has no training data of both classes: it can be scored, but nothing can be trained on it"
        )
    return list(sets.values())


def part_of(sets: dict[str, CorpusSet], part: str, source: Path) -> CorpusSet:
    """Return the corpus's train, dev or eval, or all of it if it is one set."""
    if len(sets) > 1 and part not in sets:
        raise SpoofkitError(
            f"{source} has the sets {summarise_list(sets)}, but no {part}. Name the folder of the one that you want."
        )
    if len(sets) > 1:
        log.info(f"taking the {part} part of {source}; the rest is left out")
    return sets.get(part) or next(iter(sets.values()))


def _from_tables(source: Path, paths: list[Path], options: PrepareOptions) -> dict[str, CorpusSet]:
    """Read the recordings that these tables name, wherever those lie."""
    tables = [read_manifest(read_sheet(path, options.encoding, spaces_in_cells=True), options) for path in paths]
    if source.is_dir():
        tables = [assign_set_by_name(table, path.stem, options) for table, path in zip(tables, paths, strict=True)]
    manifest = Manifest([record for table in tables for record in table.items]).merge_provenance(tables)
    common = Path(os.path.commonpath({os.path.dirname(os.path.normpath(record.audio)) for record in manifest.items}))
    top = Path(os.path.abspath(options.audio_dir or paths[0].parent))
    top = top if common.is_relative_to(top) else common
    folders = read_folders(manifest.items, str(top), options, above=len(common.parts) - len(top.parts))
    lacks_labels = bool(manifest.label_advice)
    fill_from_folders(manifest, *folders, options, must_agree=False)
    if lacks_labels and "labels" not in manifest.origins and not options.test_set:
        raise SpoofkitError(manifest.label_advice)
    return as_sets(manifest, source, options)


def _may_be_kaldi(options: PrepareOptions) -> bool:
    return not (options.layout or options.tables)


def _from_folder(source: Path, data_root: Path, options: PrepareOptions) -> tuple[dict[str, CorpusSet], list[Path]]:
    """Return the sets, and the files of labels in time that lie among their audio."""
    if _may_be_kaldi(options) and any((source / name).is_file() for name in SCRIPTS):
        return from_data_dirs({UNSPLIT: [source]}, options), []
    listing, data_dirs = _list_source(source, data_root)
    rttms = [path for path in listing.others if path.lower().endswith(RTTM)]
    tables = [] if options.tables else candidate_tables(listing, options)
    candidates = dict.fromkeys(map(Path, rttms + tables))
    label_files = [path for path in candidates if path.parent not in data_dirs and holds_time_labels(path)]
    if options.time_labels != "none" and not options.tables:
        taken = set(map(str, label_files))
        listing.others = [path for path in listing.others if path not in taken]
    if options.time_labels:
        listing.others = [path for path in listing.others if not path.endswith(".vad")]
    return _from_listing(source, listing, data_dirs, data_root, options), label_files


def _from_listing(
    source: Path, listing: Listing, data_dirs: list[Path], data_root: Path, options: PrepareOptions
) -> dict[str, CorpusSet]:
    if shards := _shards(listing):
        others = [
            os.path.relpath(path, source) for path in (*listing.audio, *listing.others) if Path(path) not in shards
        ]
        if others:
            log.info(f"reading the {shards[0].suffix} files of {source}, and not {summarise_list(others)}")
        return as_sets(read_shards(shards, data_root, options), source, options)
    sets = from_data_dirs(_by_set(data_dirs, options), options) if _may_be_kaldi(options) else {}
    items = [
        UtteranceRecord(path[len(listing.folder) :].lstrip(os.sep), path, os.path.dirname(path))
        for path in listing.audio
    ]
    if sets:  # any other audio is what their wav.scp points to, unless it is a set of its own
        folder_metadata = read_folders(items, listing.folder, options)[1] if items else []
        names = (metadata and options.set_named(metadata.set_name) for metadata in folder_metadata)
        items = [record for record, name in zip(items, names, strict=True) if name and name not in sets]
        if UNSPLIT in sets or not items:
            return sets
        listing.audio = [record.audio for record in items]
    if items:
        return sets | as_sets(_read_folder(listing, items, options), source, options)
    tables = list(map(Path, candidate_tables(listing, options)))
    manifests = tables if options.tables else _lhotse_manifests(tables)
    if manifests := manifests or (tables if options.audio_dir else []):
        return _from_tables(source, manifests, options)
    remedy = "If its tables name audio that lies elsewhere, give --audio-dir" if tables else "Check the path"
    left_out = listing.left_out()
    raise SpoofkitError(f"{source} holds no audio. {remedy}" + (f"; {left_out}." if left_out else "."))


def _lhotse_manifests(tables: list[Path]) -> list[Path]:
    """Cuts are made from supervisions, so where there are both they would list the same utterances."""
    cuts = [table for table in tables if "cuts" in table.name]
    return cuts or [table for table in tables if "supervisions" in table.name]


def _shards(listing: Listing) -> list[Path]:
    """List the Parquet and Arrow files with audio. Beside more than a few recordings, it has been written out."""
    if len(listing.audio) > _MOST_SAMPLES:
        return []
    files = [Path(path) for path in listing.others if path.lower().endswith(SHARD_SUFFIXES)]
    originals = [file for file in files if not file.match("cache-*.arrow")]  # `datasets` keeps changed copies in those
    return list(filter(audio_columns, originals))


def _read_folder(listing: Listing, items: list[UtteranceRecord], options: PrepareOptions) -> Manifest:
    folders, folders_tell = None, False
    with suppress(SpoofkitError):  # a table may yet settle it
        folders = read_folders(items, listing.folder, options)
        used = [metadata for metadata in folders[1] if metadata]
        unlabelled = [metadata for metadata in used if "label" not in metadata.facts]
        only_eval_is_unlabelled = all(options.set_named(metadata.set_name) == "eval" for metadata in unlabelled)
        folders_tell = len(unlabelled) < len(used) and only_eval_is_unlabelled
    tables = read_metadata_files(listing, options, is_optional=folders_tell)
    if left_out := listing.left_out(tables):
        log.info(left_out)
    manifest = Manifest(merge_records(items, tables, is_optional=folders_tell)).merge_provenance(tables.values())
    given = set(manifest.origins)
    folders = folders if folders and not tables else read_folders(manifest.items, listing.folder, options)
    fill_from_folders(manifest, *folders, options, must_agree=True)
    if "sets" in given and all(record.set != "train" for record in manifest.items):
        for record in manifest.items:  # only the held-out files are listed, as in Speech Commands
            record.set = record.set or ("train" if "label" in record.facts else "")
    if "labels" in given:
        _leave_out_unlabelled(manifest, list(tables))
    return manifest


def _leave_out_unlabelled(manifest: Manifest, tables: list[str]) -> None:
    labelled = {record.set for record in manifest.items if "label" in record.facts}
    is_left = [("label" not in record.facts and record.set in (*labelled, "")) for record in manifest.items]
    if left := [record.name for record, out in zip(manifest.items, is_left, strict=True) if out]:
        log.warning(
            f"leaving out {len(left)} recordings that have no label in {summarise_list(tables)}: "
            f"{summarise_list(left, 20)}"
        )
        manifest.items = [record for record, out in zip(manifest.items, is_left, strict=True) if not out]


def _list_source(source: Path, data_root: Path) -> tuple[Listing, list[Path]]:
    """List the files, without those of our own work folder, and the Kaldi data directories."""
    ours = {str(data_root / UNPACKED), *(str(data_root.with_name(name)) for name in ("exp", "feats"))}
    data_dirs = []
    for name in os.listdir(source):
        if parse_set(name) and (source / name).resolve() == (data_root / (parse_set(name) or "")).resolve():
            raise SpoofkitError(
                f"{source} is where the prepared data would go. Choose another --work, or use --stage 1."
            )

    def enter(parent: str, names: list[str]) -> bool:
        is_data_dir = "wav.scp" in names or {"feats.scp", "utt2spk"} <= set(names)
        if is_data_dir and Path(parent).parent == data_root:
            names.clear()
        elif is_data_dir and not re.search(r"/split\d+\w*/\d+$", parent):
            data_dirs.append(Path(parent))
        return parent not in ours

    return list_folder(source, enter), data_dirs


def _by_set(data_dirs: list[Path], options: PrepareOptions) -> dict[str, list[Path]]:
    """Sort data directories into sets. Beside train, a train_sp is a variant. Only eval may have several."""
    set_names = set_map(options.sets)
    by_set = defaultdict(list)
    for path in data_dirs:
        by_set[options.set_named(path.name) or SKIP].append(path)
    by_set.pop(SKIP, None)
    for name, paths in by_set.items():
        by_set[name] = paths = [path for path in paths if set_names.named(path.name) or parse_set(path.name)] or paths
        if len(paths) > 1 and (name != "eval" or all(parse_set(path.name) and not set_names for path in paths)):
            advice = set_advice([path.name for path in paths], options)
            raise SpoofkitError(f"both {paths[0]} and {paths[1]} could be the {name} set. {advice}")
    if not by_set and len(data_dirs) == 1 and ForeignDataDir(data_dirs[0]).has("utt2label"):
        by_set[UNSPLIT] = data_dirs
    if unused := [str(path) for path in data_dirs if all(path not in paths for paths in by_set.values())]:
        log.warning(f"not using the data directories {summarise_list(unused)}")
    return by_set
