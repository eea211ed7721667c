"""From a list of items to sets: their folders fill the gaps that tables leave, and their paths give the ids."""

import hashlib
import math
import os
import re
from collections import Counter, defaultdict
from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import UNSPLIT, CorpusSet
from spoofkit.corpora._folders import Folder, Meaning, read_folders
from spoofkit.corpora._label_tables import Item, Reading
from spoofkit.sheets._labels import parse_label, safe_id

_ALSO_NAMES_OF_PROJECTS = ("deepfake", "live", "human")


def meanings_of(items: list[Item], top: str) -> list[Meaning]:
    parents = [os.path.dirname(item.audio) for item in items]
    folders: dict[str, Folder] = {
        parent: tuple(name for name in os.path.relpath(parent, top).split(os.sep) if name not in (".", ".."))
        for parent in dict.fromkeys(parents)
    }
    label, above = parse_label(os.path.basename(top)), os.path.dirname(top)
    if label and os.path.basename(top).lower() in _ALSO_NAMES_OF_PROJECTS:
        label = label if set(map(parse_label, os.listdir(above))) - {None, label} else None
    classes: dict[Folder, set[str]] = {folder: set() for folder in folders.values()}
    for parent, item in zip(parents, items, strict=True):
        classes[folders[parent]].update(filter(None, [item.facts.get("label")]))
    meanings = read_folders(classes, label or "")
    return [meanings[folders[parent]] for parent in parents]


def fill_from_folders(
    reading: Reading, top: str, must_agree: bool = False, meanings: list[Meaning] | None = None
) -> None:
    given = set(reading.origins)
    for item, meaning in zip(reading.items, meanings or meanings_of(reading.items, top), strict=True):
        if meaning.label and "label" not in item.facts:
            item.facts["label"] = meaning.label
            reading.origins.setdefault("labels", "the folders")
        elif must_agree and meaning.label not in ("", item.facts.get("label")):
            raise SpoofkitError(
                f"{item.place} says that {item.name} is {item.facts['label']}, but its folder says {meaning.label}. "
                "Mend one, or name the table in place of the folder."
            )
        if meaning.set and not item.set:
            item.set = meaning.set
            reading.origins.setdefault("sets", "the folders")
        if meaning.speaker and "speakers" not in given:
            item.facts["talker"] = meaning.speaker
    if "speakers" not in given and (names := {item.facts.get("talker", "") for item in reading.items} - {""}):
        reading.origins["speakers"] = f"the folders {some(sorted(names), 3)}"


def as_sets(reading: Reading, source: Path) -> dict[str, CorpusSet]:
    by_set: dict[str, list[Item]] = defaultdict(list)
    for item in reading.items:
        by_set[item.set].append(item)
    if UNSPLIT in by_set and len(by_set) > 1:
        raise SpoofkitError(
            f"{source} gives a split, but {some([item.name for item in by_set[UNSPLIT]])} is outside the train, dev "
            "and eval folders. Move it into one, or away."
        )
    facts = [
        f"{what} from {reading.origins[what]}" if what in reading.origins else f"no {what}"
        for what in ("labels", "speakers")
    ]
    facts += [f"{what} from {reading.origins[what]}" for what in ("sets", "segments") if what in reading.origins]
    facts += [f"columns not used: {', '.join(reading.unused)}"] * bool(reading.unused)
    log.info(f"reading {source}: {'; '.join(facts)}")
    return {name: _as_set(name, items) for name, items in by_set.items()}


def _as_set(name: str, items: list[Item]) -> CorpusSet:
    """Ids are the paths made safe for Kaldi tables; a digest tells apart those that then coincide."""
    if 0 < len(stray := [item.audio for item in items if "label" not in item.facts]) < len(items):
        raise SpoofkitError(f"{some(stray)}: in no bonafide/genuine/real or spoof/fake folder. Move it into one.")
    stems = {text: safe_id(text) for text in dict.fromkeys(item.name for item in items)}
    uses, parts = Counter(stems.values()), Counter(item.name for item in items)
    corpus_set, is_cut = CorpusSet(name, "custom"), any(item.span for item in items)
    for item in items:
        if re.search("[\n\r\udc80-\udcff]|[|\\s]$", item.audio):
            corpus_set.unusable[ascii(item.name).strip("'").replace(" ", "_")] = (
                f"{item.place}: the name {ascii(item.audio)} cannot be written to wav.scp. Rename the file."
            )
            continue
        recording = stems[item.name]
        recording += "-" + hashlib.sha256(item.name.encode()).hexdigest()[:8] if uses[recording] > 1 else ""
        start, end = item.span or (0.0, math.inf)
        times = f"-{round(1000 * start):08d}" + (f"-{round(1000 * end):08d}" if end < math.inf else "")
        utterance = recording + times * (is_cut and parts[item.name] > 1)
        segment = f"{recording} {start:.5f} {f'{end:.5f}' if end < math.inf else -1}" if is_cut else ""
        corpus_set.add(utterance, item.audio, item.place, segment, **item.facts)
    return corpus_set
