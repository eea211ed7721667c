"""Which folders a report takes, and which of them are seeds of one system."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import read_json
from spoofkit.jobs._digests import fingerprint
from spoofkit.jobs._stamps import Inputs, Stamp
from spoofkit.systems import _store
from spoofkit.systems._store import system_of


class Entry(NamedTuple):
    folder: Path
    name: str = ""  # where the user gave one
    stale_sets: Collection[str] = ()


def _scored_folders(exp: Path) -> list[Path]:
    """A system's first seed comes first, and then the others by number."""
    folders = (path.parent for path in exp.glob("*/scores"))
    return sorted(folders, key=lambda folder: (system_of(folder.name), len(folder.name), folder.name))


def named_entries(words: Sequence[str], exp: Path, with_seeds: bool) -> list[Entry]:
    """Each word is [NAME=]DIR. A system's folder brings its other seeds, unless some of them are named."""
    entries = []
    for word in words:
        name, _, path = ("", "", word) if (exp / word).is_dir() or Path(word).is_dir() else word.partition("=")
        path, name = (path, name) if path else (word, "")
        entries.append(Entry(exp / path if (exp / path).is_dir() or not Path(path).is_dir() else Path(path), name))
    counts = Counter(entry.folder.parent / system_of(entry.folder.name) for entry in entries)
    return [
        entry._replace(folder=folder)
        for entry in entries
        for folder in (entry.folder, *(_other_seeds(entry.folder) if with_seeds and counts[entry.folder] == 1 else ()))
    ] or list(map(Entry, _scored_folders(exp)))


def _other_seeds(first: Path) -> list[Path]:
    return [each for each in _scored_folders(first.parent) if system_of(each.name) == first.name != each.name]


def _description(folder: Path) -> dict[str, Any]:
    return read_json(folder / _store.DESCRIPTION) if _store.model_files(folder) else {}


def earlier_entries(own: Sequence[Entry], data_root: Path, exp: Path) -> list[Entry]:
    """Stamps the scores of this run with the data that they belong to, and gives the systems of earlier runs whose
    stamps still hold."""

    @cache
    def data_digest(name: str) -> str:
        data = data_root / name
        return fingerprint(Inputs(files=[data / "utt2label"], audio=[data]).digests())

    def stamps(folder: Path) -> dict[str, Stamp]:
        description = _description(folder)
        models = [folder, *(exp / name for name in description.get("member_names", ()))]
        fitted_on = [*description.get("train_sets", ["train"]), "dev"]
        return {
            path.stem: Stamp(
                path.with_name(f".{path.stem}.done"),
                Inputs(
                    fingerprint(*map(data_digest, (*fitted_on, path.stem))),
                    [each / _store.DESCRIPTION for each in models],
                ),
                [path],
            )
            for path in folder.glob("scores/*.txt")
        }

    for stamp in (stamp for entry in own for stamp in stamps(entry.folder).values() if not stamp.is_done()):
        stamp.begin()
        stamp.finish()
    entries, stale, own_systems = [], [], {system_of(entry.folder.name) for entry in own}
    for folder in (each for each in _scored_folders(exp) if system_of(each.name) not in own_systems):
        is_current = {}
        with suppress(SpoofkitError):  # it is damaged, or its data is gone
            is_current = {name: stamp.is_done() for name, stamp in stamps(folder).items()}
        if is_current.get("eval"):
            entries.append(Entry(folder, stale_sets=sorted(name for name in is_current if not is_current[name])))
        else:
            stale.append(folder.name)
    if stale:
        log.info(
            f"the report leaves out {some(stale)}: not known to be current. List a system in --systems to update it."
        )
    return entries


def grouped(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Folders are seeds of one system only if their settings differ in nothing but the seed, and they either lie side
    by side or were given one name. Systems that would share a name get as much of their paths as tells them apart."""
    groups: dict[tuple[str, Path, str], list[Entry]] = {}
    for entry in entries:
        folder = Path(os.path.abspath(entry.folder))
        settings: dict[str, Any] = dict(_description(folder).get("settings", {}), seed=None)
        settings["members"] = "+".join(map(system_of, settings.get("members", "").split("+")))
        key = (
            entry.name or system_of(folder.name),
            Path() if entry.name else folder.parent,
            repr(sorted(settings.items())),
        )
        groups.setdefault(key, []).append(entry._replace(folder=folder))
    systems = {}
    for (name, *_), seeds in groups.items():
        paths = [others[0].folder for (other, *_), others in groups.items() if other == name]
        if len(paths) > 1:
            name = str(seeds[0].folder.relative_to(os.path.commonpath([path.parent for path in paths])))
        systems[name] = seeds
    return systems
