"""Which folders a report takes, and which of them are seeds of one system."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.models.model_dir import ModelDir, system_of


class Entry(NamedTuple):
    folder: Path
    name: str = ""  # where the user gave one
    stale_sets: Collection[str] = ()
    is_outdated: bool = False  # it is of this run, but a stage that the run skipped was due for it


def scored_folders(exp: Path) -> list[Path]:
    """List the folders that have scores. A system's first seed comes first, and then the others by number."""
    folders = (path.parent for path in exp.glob("*/scores"))
    return sorted(folders, key=lambda folder: (system_of(folder.name), len(folder.name), folder.name))


def _parse_entry(word: str, exp: Path) -> Entry:
    name, _, path = word.partition("=")
    if not path or (exp / word).is_dir() or Path(word).is_dir():
        name, path = "", word
    is_elsewhere = Path(path).is_dir() and not (exp / path).is_dir()
    return Entry(Path(path) if is_elsewhere else exp / path, name)


def named_entries(words: Sequence[str], exp: Path, with_seeds: bool) -> list[Entry]:
    """Parse words of the form [NAME=]DIR. Without any, take every folder that has scores.

    With `with_seeds`, a system's folder brings its other seeds, unless some of them are named.
    """
    if not words:
        return list(map(Entry, scored_folders(exp)))
    named = [_parse_entry(word, exp) for word in words]
    seeds_named = Counter(entry.folder.parent / system_of(entry.folder.name) for entry in named)
    entries = []
    for entry in named:
        entries.append(entry)
        if with_seeds and seeds_named[entry.folder] == 1:
            entries += [entry._replace(folder=folder) for folder in _other_seeds(entry.folder)]
    return entries


def _other_seeds(first: Path) -> list[Path]:
    others = [folder for folder in scored_folders(first.parent) if folder.name != first.name]
    return [folder for folder in others if system_of(folder.name) == first.name]


class _SystemKey(NamedTuple):
    name: str
    parent: Path  # of its folders, unless the user has named it
    settings: str


def _settings_without_seed(model: ModelDir) -> str:
    settings: dict[str, Any] = dict(model.settings) if model.exists() else {}
    settings["seed"] = None
    settings["members"] = "+".join(map(system_of, settings.get("members", "").split("+")))
    return repr(sorted(settings.items()))


def group_seeds(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Sort the folders into systems, by name.

    Folders are seeds of one system only if their settings differ in nothing but the seed, and they either lie side by
    side or were given one name. Systems that would share a name get as much of their paths as tells them apart.
    """
    groups: dict[_SystemKey, list[Entry]] = {}
    for entry in entries:
        folder = Path(os.path.abspath(entry.folder))
        key = _SystemKey(
            name=entry.name or system_of(folder.name),
            parent=Path() if entry.name else folder.parent,
            settings=_settings_without_seed(ModelDir(folder)),
        )
        groups.setdefault(key, []).append(entry._replace(folder=folder))

    systems = {}
    for key, seeds in groups.items():
        parents = [others[0].folder.parent for other_key, others in groups.items() if other_key.name == key.name]
        name = key.name if len(parents) == 1 else str(seeds[0].folder.relative_to(os.path.commonpath(parents)))
        systems[name] = seeds
    return systems
