"""A user's own audio: a folder, a table, or Kaldi data directories.

A folder or a table gives a list of items. What tables say of an item comes first, and its folders fill the gaps.
"""

import os
import re
from pathlib import Path

from spoofkit.audio._finder import Listing, list_folder
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import UNSPLIT, CorpusSet, PrepareOptions
from spoofkit.corpora._folders import Meaning, set_within
from spoofkit.corpora._inner_tables import inner_readings, merged
from spoofkit.corpora._items import as_sets, fill_from_folders, meanings_of
from spoofkit.corpora._kaldi_sets import SCRIPTS, from_kaldi
from spoofkit.corpora._label_tables import Item, Reading, read_table_items
from spoofkit.sheets._labels import parse_set
from spoofkit.sheets._sheets import read_sheet


def read_source(source: Path, data_root: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    """The sets as the user gave them."""
    if not source.exists():
        raise SpoofkitError(f"{source} does not exist. Name a folder of audio, a table or a data directory.")
    return _from_table(source, options) if source.is_file() else _from_folder(source, data_root, options)


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    sets = read_source(source, data_root, options)
    if options.test_set:
        if len(sets) > 1 and "eval" not in sets:
            raise SpoofkitError(f"{source} has the sets {some(sets)}, but no eval. Name the folder of the one to test.")
        if len(sets) > 1:
            log.info(f"the test set is the eval part of {source}; the rest is left out")
        return [sets.get("eval") or next(iter(sets.values()))]
    if only := sets.pop(UNSPLIT, None):
        only.name = "train" if len(set(only.tables.get("utt2label", {}).values())) > 1 else "eval"
        sets[only.name] = only
    if "train" not in sets:
        log.warning(
            f"{source} has no training data of both classes: it can be scored, but nothing can be trained on it"
        )
    return list(sets.values())


def _from_table(path: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    reading = read_table_items(read_sheet(path, options.encoding, spaces_in_cells=True), options)
    top = os.path.commonpath({os.path.dirname(os.path.normpath(item.audio)) for item in reading.items})
    fill_from_folders(reading, top)
    if reading.doubt and "labels" not in reading.origins:
        if not options.test_set:
            raise SpoofkitError(reading.doubt)
        log.warning(reading.doubt)
    return as_sets(reading, path)


def _from_folder(source: Path, data_root: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    if any((source / name).is_file() for name in SCRIPTS):
        return _from_data_dirs({UNSPLIT: source})
    listing, data_dirs = _listed(source, data_root)
    sets = _from_data_dirs(data_dirs)
    items = [Item(path[len(listing.folder) :].lstrip(os.sep), path, os.path.dirname(path)) for path in listing.audio]
    meanings = meanings_of(items, listing.folder)
    if sets:  # any other audio is what their wav.scp points to, unless it is a set of its own
        items = [item for item, meaning in zip(items, meanings, strict=True) if meaning.set not in ("", *sets)]
        if UNSPLIT in sets or not items:
            return sets
        listing.audio, meanings = [item.audio for item in items], meanings_of(items, listing.folder)
    if not items:
        raise SpoofkitError(
            "; ".join(filter(None, [f"{source} holds no audio. Check the path", listing.left_out()])) + "."
        )
    return sets | as_sets(_read_folder(listing, items, meanings, options), source)


def _read_folder(listing: Listing, items: list[Item], meanings: list[Meaning], options: PrepareOptions) -> Reading:
    folders_tell = any(each.label for each in meanings) and all(each.label or each.set == "eval" for each in meanings)
    tables = inner_readings(listing, options, is_optional=folders_tell)
    if left_out := listing.left_out(tables):
        log.info(left_out)
    reading = Reading(merged(items, tables, is_optional=folders_tell))
    for table in tables.values():
        for what, origin in table.origins.items():
            others = " and its like" * (len(tables) > 1 and "column" in origin)
            reading.origins.setdefault(what, origin + others)
        reading.unused += (column for column in table.unused if column not in reading.unused)
    given = set(reading.origins)
    fill_from_folders(reading, listing.folder, must_agree=True, meanings=None if tables else meanings)
    if "sets" in given and all(item.set != "train" for item in reading.items):
        for item in reading.items:  # only the held-out files are listed, as in Speech Commands
            item.set = item.set or ("train" if "label" in item.facts else "")
    if "labels" in given:
        _leave_out_unlabelled(reading, list(tables))
    elif "labels" not in reading.origins and (doubt := next((table.doubt for table in tables.values()), "")):
        log.warning(doubt)
    return reading


def _leave_out_unlabelled(reading: Reading, tables: list[str]) -> None:
    labelled = {item.set for item in reading.items if "label" in item.facts}
    is_left = [("label" not in item.facts and item.set in (*labelled, "")) for item in reading.items]
    if left := [item.name for item, out in zip(reading.items, is_left, strict=True) if out]:
        log.warning(f"leaving out {len(left)} recordings that have no label in {some(tables)}: {some(left, 20)}")
        reading.items = [item for item, out in zip(reading.items, is_left, strict=True) if not out]


def _listed(source: Path, data_root: Path) -> tuple[Listing, dict[str, Path]]:
    """The files, without those of our own work folder, and the Kaldi data directories by their sets."""
    ours, found = {str(data_root.with_name(name)) for name in ("exp", "feats")}, []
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
            found.append(Path(parent))
        return parent not in ours

    listing = list_folder(source, enter)
    named = [path for path in found if parse_set(path.name)] or [path for path in found if set_within(path.name)]
    data_dirs: dict[str, Path] = {}
    for path in named:
        if (earlier := data_dirs.setdefault(name := set_within(path.name) or "", path)) != path:
            raise SpoofkitError(f"both {earlier} and {path} could be the {name} set. Rename one, or combine them.")
    if not named and len(found) == 1 and (found[0] / "utt2label").is_file():
        data_dirs[UNSPLIT] = found[0]
    if unused := [str(path) for path in found if path not in data_dirs.values()]:
        log.warning(f"not using the data directories {some(unused)}")
    return listing, data_dirs


def _from_data_dirs(folders: dict[str, Path]) -> dict[str, CorpusSet]:
    sets = {name: from_kaldi(name, folder) for name, folder in folders.items()}
    if sets:
        has = {table for corpus_set in sets.values() for table in corpus_set.tables}
        labels = "labels from utt2label" if "utt2label" in has else "no labels"
        speakers = "speakers from utt2spk or utt2talker" if "utt2talker" in has else "no speakers"
        log.info(f"reading the data directories {some(list(map(str, folders.values())))}: {labels}; {speakers}")
    return sets
