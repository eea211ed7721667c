"""From a list of items to sets: their folders fill the gaps that tables leave, and their paths give the ids."""

import hashlib
import math
import os
import re
from collections import Counter, defaultdict
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.corpus import FACTS, UNSPLIT, CorpusSet, PrepareOptions
from spoofkit.corpora.custom.folders import FolderMetadata, Folders
from spoofkit.corpora.custom.label_tables import Manifest, UtteranceRecord, set_advice
from spoofkit.corpora.custom.layout_option import Folder
from spoofkit.corpora.custom.locator import AudioIndex
from spoofkit.kaldi.datadir import NOT_APPLICABLE, AudioSource
from spoofkit.sheets.labels import BONAFIDE, bare_id, class_mentioned_in, condition_of, safe_id
from spoofkit.sheets.value_maps import SKIP


def read_folders(
    items: list[UtteranceRecord], top: str, options: PrepareOptions, above: int = 0
) -> tuple[Folders, list[FolderMetadata | None]]:
    parents = [record.audio.rpartition(os.sep)[0] for record in items]
    folders: dict[str, Folder] = {
        parent: tuple(name for name in os.path.relpath(parent or os.sep, top).split(os.sep) if name not in (".", ".."))
        for parent in dict.fromkeys(parents)
    }
    labels_from_tables: dict[Folder, set[str]] = {folder: set() for folder in folders.values()}
    for parent, record in zip(parents, items, strict=True):
        if "label" in record.facts:
            labels_from_tables[folders[parent]].add(record.facts["label"])
    read = Folders(top, Counter(map(folders.__getitem__, parents)), labels_from_tables, options, above)
    folder_metadata = {parent: read.metadata(folder) for parent, folder in folders.items()}
    return read, [folder_metadata[parent] for parent in parents]


def fill_from_folders(
    manifest: Manifest,
    folders: Folders,
    folder_metadata: list[FolderMetadata | None],
    options: PrepareOptions,
    must_agree: bool,
) -> None:
    """A layout that the user gave wins over the tables, and the tables over a layout that we guessed."""
    folders.report()
    has_speakers = "speakers" in manifest.origins
    pairs = zip(manifest.items, folder_metadata, strict=True)
    manifest.items = []
    speakers = set()
    for record, metadata in pairs:
        if not metadata:
            continue
        folder_label = metadata.facts.get("label")
        table_label = record.facts.get("label")
        if folder_label and not table_label:
            manifest.origins.setdefault("labels", "the folders")
        elif (
            (must_agree or options.layout)
            and folder_label not in (None, table_label)
            and SKIP not in (folder_label, table_label)
        ):
            raise SpoofkitError(
                f"{record.place} says that {record.name} is {table_label}, but its folder says {folder_label}. "
                "Fix one, or say which to follow: --tables none, or a --layout without a class."
            )
        if metadata.set_name and (options.layout or not record.set):
            record.join(metadata.set_name, options)
            manifest.origins.setdefault("sets", "the folders")
        facts = metadata.facts
        if has_speakers and not options.layout:
            facts = {name: value for name, value in facts.items() if name != "talker"}
        speakers.add(facts.get("talker", ""))
        folders_win = options.layout and table_label != SKIP
        record.facts = record.facts | facts if folders_win else facts | record.facts
        manifest.items.append(record)
    if names := sorted(speakers - {""}):
        manifest.origins["speakers"] = f"the folders {summarise_list(names, 3)}"
    if not manifest.label_advice and any("label" not in record.facts for record in manifest.items):
        manifest.label_advice = folders.advice()
    if unknown := {record.set_name for record in manifest.items if record.set_name and not record.set}:
        names = sorted({record.set_name for record in manifest.items} - {""})
        raise SpoofkitError(f"the folder {min(unknown)} is not train, dev or eval. {set_advice(names, options)}")


def as_sets(manifest: Manifest, source: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    by_set: dict[str, list[UtteranceRecord]] = defaultdict(list)
    for record in manifest.items:
        if record.facts.get("label") != SKIP:  # they were counted as their labels were read
            by_set[record.set].append(record)
    if skipped := by_set.pop(SKIP, []):
        log.info(
            f"skipping the {len(skipped)} recordings of {summarise_list({record.set_name for record in skipped})}, "
            "as --sets says"
        )
    if not by_set:
        raise SpoofkitError(f"every recording of {source} is skipped. Check --labels and --sets.")
    if UNSPLIT in by_set and len(by_set) > 1:
        tops = {record.name.partition("/")[0] for record in manifest.items if "/" in record.name}
        outside = summarise_list([record.name for record in by_set[UNSPLIT]])
        advice = f" {set_advice(tops, options)}" if len(tops) > 1 else ""
        raise SpoofkitError(
            f"{source} gives a split, but {outside} is outside the train, dev and eval folders. "
            f"Move it into one, or away.{advice}"
        )
    items = [record for members in by_set.values() for record in members]
    _fill_from_names(items, manifest, options.name_pattern)
    _link_originals(items)
    _name_conditions(by_set.get("eval", []))
    facts = [
        f"{what} from {manifest.origins[what]}" if what in manifest.origins else f"no {what}"
        for what in ("labels", "speakers")
    ]
    facts += [
        f"{what} from {origin}" for what, origin in manifest.origins.items() if what not in ("labels", "speakers")
    ]
    if manifest.further_tables:
        facts.append(f"further columns: {', '.join(map(repr, manifest.further_tables))}")
    log.info(f"reading {source}: {'; '.join(facts)}")
    return {name: _as_set(name, members, manifest.label_advice) for name, members in by_set.items()}


def _fill_from_names(items: list[UtteranceRecord], manifest: Manifest, pattern: str) -> None:
    if not pattern:
        return
    tables = {**FACTS, "original": "uniq"}
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise SpoofkitError(f"--name-pattern is not a regular expression: {error}. Fix it.") from error
    if not expression.groupindex or not expression.groupindex.keys() <= tables.keys():
        raise SpoofkitError(f"--name-pattern needs groups such as (?P<speaker>...). Name them {', '.join(tables)}.")
    unmatched = []
    for record in items:
        if match := expression.match(bare_id(record.name.rpartition("/")[2])):
            record.facts |= {tables[word]: text for word, text in match.groupdict().items() if text}
        else:
            unmatched.append(record.name)
    if unmatched:
        log.warning(f"--name-pattern says nothing of {len(unmatched)} recordings: {summarise_list(unmatched, 3)}")
    if len(unmatched) < len(items):
        manifest.origins |= {f"{word}s": "the files' names" for word in expression.groupindex}


def _link_originals(items: list[UtteranceRecord]) -> None:
    """Where a table names the recording that a spoof was made from, both get the same value in utt2uniq."""
    if not (named := {record.facts["uniq"] for record in items if record.facts.get("uniq")} - {NOT_APPLICABLE}):
        return
    alone = [record for record in items if record.facts.get("uniq", "") not in named]
    genuine = AudioIndex("", {record.name for record in alone if record.facts.get("label") == BONAFIDE})
    others = AudioIndex("", {record.name for record in alone})  # a spoof may have been replayed
    original_by_file = {file: name for name in sorted(named) for file in genuine.matches(name) or others.matches(name)}
    for record in alone:
        original = record.utterance if record.utterance in named else original_by_file.get(record.name)
        record.facts["uniq"] = original or f"{record.set or 'own'}-{record.utterance or safe_id(record.name)}"


def _name_conditions(tested: list[UtteranceRecord]) -> None:
    """Where several sets are called test or eval, the rest of each name is its condition."""
    short = {name: condition_of(name) for name in {record.set_name for record in tested}}
    are_classes = any(map(class_mentioned_in, short.values()))  # test_real and test_fake
    if are_classes or len(set(short.values())) < 2:
        return
    for record in tested:
        record.facts["condition"] = "_".join(filter(None, [record.facts.get("condition"), short[record.set_name]]))


def _as_set(name: str, items: list[UtteranceRecord], advice: str) -> CorpusSet:
    """Ids are the paths made safe for Kaldi tables; a digest tells apart those that then coincide."""
    stray = [record.audio for record in items if "label" not in record.facts]
    if 0 < len(stray) < len(items):
        raise SpoofkitError(
            f"{len(stray)} recordings have no class, unlike the others: {summarise_list(stray, 3)}. {advice}"
        )
    stems = {text: safe_id(text) for text in dict.fromkeys(record.name for record in items)}
    uses = Counter(stems.values())
    parts = Counter(record.name for record in items)
    corpus_set = CorpusSet(name, "custom", label_advice=advice)
    is_cut = any(record.span for record in items)
    for record in items:
        if re.search("[\n\r\udc80-\udcff]|[|\\s]$", record.audio):
            corpus_set.unusable[ascii(record.name).strip("'").replace(" ", "_")] = (
                f"{record.place}: the name {ascii(record.audio)} cannot be written to wav.scp. Rename the file."
            )
            continue
        recording = stems[record.name]
        if uses[recording] > 1:
            recording += "-" + hashlib.sha256(record.name.encode()).hexdigest()[:8]
        if record.channel is not None:
            recording += f"-channel{record.channel}"
        start, end = record.span or (0.0, math.inf)
        utterance = recording
        if record.utterance:
            utterance = safe_id(record.utterance)
        elif is_cut and parts[record.name] > 1:
            utterance += "".join(f"-{round(1000 * time):08d}" for time in (start, end) if time < math.inf)
        end_text = f"{end:.5f}" if end < math.inf else "-1"
        segment = f"{recording} {start:.5f} {end_text}" if is_cut else ""
        entry = AudioSource(record.audio, channel=record.channel).as_wav_scp()
        corpus_set.add(utterance, entry, record.place, segment, **record.facts)
    return corpus_set
