"""From a list of items to sets: their folders fill the gaps that tables leave, and their paths give the ids."""

import hashlib
import math
import os
import re
from collections import Counter, defaultdict
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, some
from spoofkit.corpora.corpus import FACTS, UNSPLIT, CorpusSet, PrepareOptions
from spoofkit.corpora.folders import Folders, Meaning
from spoofkit.corpora.label_tables import Item, Reading, set_advice
from spoofkit.corpora.layout_option import Folder
from spoofkit.corpora.locator import AudioIndex
from spoofkit.kaldi.datadir import NOT_APPLICABLE, AudioSource
from spoofkit.sheets.labels import BONAFIDE, bare_id, class_within, condition_of, safe_id
from spoofkit.sheets.value_maps import SKIP


def read_folders(
    items: list[Item], top: str, options: PrepareOptions, above: int = 0
) -> tuple[Folders, list[Meaning | None]]:
    parents = [item.audio.rpartition(os.sep)[0] for item in items]
    folders: dict[str, Folder] = {
        parent: tuple(name for name in os.path.relpath(parent or os.sep, top).split(os.sep) if name not in (".", ".."))
        for parent in dict.fromkeys(parents)
    }
    told: dict[Folder, set[str]] = {folder: set() for folder in folders.values()}
    for parent, item in zip(parents, items, strict=True):
        if "label" in item.facts:
            told[folders[parent]].add(item.facts["label"])
    read = Folders(top, Counter(map(folders.__getitem__, parents)), told, options, above)
    meanings = {parent: read.meaning(folder) for parent, folder in folders.items()}
    return read, [meanings[parent] for parent in parents]


def fill_from_folders(
    reading: Reading, folders: Folders, meanings: list[Meaning | None], options: PrepareOptions, must_agree: bool
) -> None:
    """A layout that the user gave wins over the tables, and the tables over a layout that we guessed."""
    folders.report()
    has_speakers, pairs = "speakers" in reading.origins, zip(reading.items, meanings, strict=True)
    reading.items, speakers = [], set()
    for item, meaning in ((item, meaning) for item, meaning in pairs if meaning):
        label, own = meaning.facts.get("label"), item.facts.get("label")
        if label and not own:
            reading.origins.setdefault("labels", "the folders")
        elif (must_agree or options.layout) and label not in (None, own) and SKIP not in (label, own):
            raise SpoofkitError(
                f"{item.place} says that {item.name} is {own}, but its folder says {label}. Mend one, or say which to "
                "follow: --tables none, or a --layout without a class."
            )
        if meaning.set_name and (options.layout or not item.set):
            item.join(meaning.set_name, options)
            reading.origins.setdefault("sets", "the folders")
        facts = meaning.facts
        if has_speakers and not options.layout:
            facts = {name: value for name, value in facts.items() if name != "talker"}
        speakers.add(facts.get("talker", ""))
        item.facts = item.facts | facts if options.layout and own != SKIP else facts | item.facts
        reading.items.append(item)
    if names := sorted(speakers - {""}):
        reading.origins["speakers"] = f"the folders {some(names, 3)}"
    if not reading.doubt and any("label" not in item.facts for item in reading.items):
        reading.doubt = folders.advice()
    if unknown := {item.set_name for item in reading.items if item.set_name and not item.set}:
        names = sorted({item.set_name for item in reading.items} - {""})
        raise SpoofkitError(f"the folder {min(unknown)} is not train, dev or eval. {set_advice(names, options)}")


def as_sets(reading: Reading, source: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    by_set: dict[str, list[Item]] = defaultdict(list)
    for item in reading.items:
        if item.facts.get("label") != SKIP:  # they were counted as their labels were read
            by_set[item.set].append(item)
    if skipped := by_set.pop(SKIP, []):
        log.info(
            f"skipping the {len(skipped)} recordings of {some({item.set_name for item in skipped})}, as --sets says"
        )
    if not by_set:
        raise SpoofkitError(f"every recording of {source} is skipped. Check --labels and --sets.")
    if UNSPLIT in by_set and len(by_set) > 1:
        tops = {item.name.partition("/")[0] for item in reading.items if "/" in item.name}
        raise SpoofkitError(
            f"{source} gives a split, but {some([item.name for item in by_set[UNSPLIT]])} is outside the train, dev "
            f"and eval folders. Move it into one, or away. {set_advice(tops, options) if len(tops) > 1 else ''}".strip()
        )
    items = [item for members in by_set.values() for item in members]
    _fill_from_names(items, reading, options.name_pattern)
    _link_originals(items)
    _name_conditions(by_set.get("eval", []))
    facts = [
        f"{what} from {reading.origins[what]}" if what in reading.origins else f"no {what}"
        for what in ("labels", "speakers")
    ]
    facts += [f"{what} from {origin}" for what, origin in reading.origins.items() if what not in ("labels", "speakers")]
    facts += [f"columns not used: {', '.join(reading.unused)}"] * bool(reading.unused)
    log.info(f"reading {source}: {'; '.join(facts)}")
    return {name: _as_set(name, members, reading.doubt) for name, members in by_set.items()}


def _fill_from_names(items: list[Item], reading: Reading, pattern: str) -> None:
    tables = {**FACTS, "original": "uniq"}
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise SpoofkitError(f"--name-pattern is not a regular expression: {error}. Mend it.") from error
    if pattern and not set() < expression.groupindex.keys() <= tables.keys():
        raise SpoofkitError(f"--name-pattern needs groups such as (?P<speaker>...). Name them {', '.join(tables)}.")
    unmatched = []
    for item in items if pattern else ():
        if found := expression.match(bare_id(item.name.rpartition("/")[2])):
            item.facts |= {tables[word]: text for word, text in found.groupdict().items() if text}
        else:
            unmatched.append(item.name)
    if unmatched:
        log.warning(f"--name-pattern says nothing of {len(unmatched)} recordings: {some(unmatched, 3)}")
    if len(unmatched) < len(items):
        reading.origins |= {f"{word}s": "the files' names" for word in expression.groupindex}


def _link_originals(items: list[Item]) -> None:
    """Where a table names the recording that a spoof was made from, both get the same value in utt2uniq."""
    if not (named := {item.facts["uniq"] for item in items if item.facts.get("uniq")} - {NOT_APPLICABLE}):
        return
    alone = [item for item in items if item.facts.get("uniq", "") not in named]
    genuine = AudioIndex("", {item.name for item in alone if item.facts.get("label") == BONAFIDE})
    others = AudioIndex("", {item.name for item in alone})  # a spoof may have been replayed
    found = {file: name for name in sorted(named) for file in genuine.matches(name) or others.matches(name)}
    for item in alone:
        own = item.utterance if item.utterance in named else found.get(item.name)
        item.facts["uniq"] = own or f"{item.set or 'own'}-{item.utterance or safe_id(item.name)}"


def _name_conditions(tested: list[Item]) -> None:
    """Where several sets are called test or eval, the rest of each name is its condition."""
    short = {name: condition_of(name) for name in {item.set_name for item in tested}}
    are_classes = any(map(class_within, short.values()))  # test_real and test_fake
    for item in tested if len(set(short.values())) > 1 and not are_classes else ():
        item.facts["condition"] = "_".join(filter(None, [item.facts.get("condition"), short[item.set_name]]))


def _as_set(name: str, items: list[Item], advice: str) -> CorpusSet:
    """Ids are the paths made safe for Kaldi tables; a digest tells apart those that then coincide."""
    if 0 < len(stray := [item.audio for item in items if "label" not in item.facts]) < len(items):
        raise SpoofkitError(f"{len(stray)} recordings have no class, unlike the others: {some(stray, 3)}. {advice}")
    stems = {text: safe_id(text) for text in dict.fromkeys(item.name for item in items)}
    uses, parts = Counter(stems.values()), Counter(item.name for item in items)
    corpus_set, is_cut = CorpusSet(name, "custom", label_advice=advice), any(item.span for item in items)
    for item in items:
        if re.search("[\n\r\udc80-\udcff]|[|\\s]$", item.audio):
            corpus_set.unusable[ascii(item.name).strip("'").replace(" ", "_")] = (
                f"{item.place}: the name {ascii(item.audio)} cannot be written to wav.scp. Rename the file."
            )
            continue
        recording = stems[item.name]
        recording += "-" + hashlib.sha256(item.name.encode()).hexdigest()[:8] if uses[recording] > 1 else ""
        recording += "" if item.channel is None else f"-channel{item.channel}"
        start, end = item.span or (0.0, math.inf)
        times = f"-{round(1000 * start):08d}" + (f"-{round(1000 * end):08d}" if end < math.inf else "")
        utterance = safe_id(item.utterance) if item.utterance else recording + times * (is_cut and parts[item.name] > 1)
        segment = f"{recording} {start:.5f} {f'{end:.5f}' if end < math.inf else -1}" if is_cut else ""
        entry = AudioSource(item.audio, channel=item.channel).as_wav_scp()
        corpus_set.add(utterance, entry, item.place, segment, **item.facts)
    return corpus_set
