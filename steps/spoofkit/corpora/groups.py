"""Which utterances belong together: those of one speaker, and the copies and parts of one recording."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

from spoofkit.base.console import log
from spoofkit.base.errors import plural, summarise_list
from spoofkit.corpora.corpus import FACTS, CorpusSet
from spoofkit.kaldi.datadir import NOT_APPLICABLE, AudioSource
from spoofkit.sheets.spellings import describe_merged, means_unknown, usual_spellings


def unify_names(sets: Sequence[CorpusSet]) -> None:
    """Give each speaker, attack and condition one spelling in all the sets, and unknown speakers a dash."""
    for what, fact in FACTS.items():
        tables = [table for corpus_set in sets if (table := corpus_set.tables.get(f"utt2{fact}"))]
        names = [name for table in tables for name in table.values()]
        unknown = {name for name in set(names) if what == "speaker" and means_unknown(name)} - {NOT_APPLICABLE}
        if unknown:
            log.info(f"{summarise_list(sorted(map(repr, unknown)))} is taken to say that the speaker is not known")
        usual = usual_spellings(name for name in names if name not in unknown)
        if merged := describe_merged(usual, what):
            log.warning(merged)
        for table in tables:
            table.update({utterance: usual.get(name, NOT_APPLICABLE) for utterance, name in table.items()})


def split_groups(pool: CorpusSet, identities: Mapping[str, str] | None = None) -> dict[str, dict[str, str]]:
    """Map utterances to groups, by speaker (if known) and by recording. Copies and parts of one are joined."""
    labels = pool.tables.get("utt2label", {})
    recordings = recordings_of(pool)
    files = pool.recordings
    identities = identities or content_identities(set(files.values()))
    copies = [
        recordings,
        _known(pool, "utt2uniq"),
        {utterance: identities[files[recording]] for utterance, recording in recordings.items()},
        # The same name in another format, in one class.
        {name: label + _without_suffix(files[recordings[name]]) for name, label in labels.items()},
    ]
    talkers = _known(pool, "utt2talker")
    return {
        "speaker": _join_groups(recordings | talkers, copies) if talkers else {},
        "recording": _join_groups(recordings, copies),
    }


def _without_suffix(entry: str) -> str:
    source = AudioSource.from_wav_scp(entry)
    is_in_archive = ":" in source.location and source.location[-1].isdecimal()
    if source.is_command or is_in_archive:
        return source.location
    return os.path.splitext(source.location)[0]


def _known(corpus_set: CorpusSet, table: str) -> dict[str, str]:
    return {name: value for name, value in corpus_set.tables.get(table, {}).items() if value != NOT_APPLICABLE}


def _join_groups(groups: Mapping[str, str], links: list[dict[str, str]]) -> dict[str, str]:
    """Groups are joined wherever two of their utterances have the same value in one of the links."""
    parents: dict[str, str] = {}

    def root(group: str) -> str:
        while group in parents:
            parents[group] = parents.get(parents[group], parents[group])
            group = parents[group]
        return group

    for link in links:
        if len(set(link.values())) == len(link):  # it joins nothing
            continue
        first: dict[str, str] = {}
        for utterance, value in link.items():
            one, other = sorted((root(first.setdefault(value, groups[utterance])), root(groups[utterance])))
            if one != other:
                parents[other] = one
    return {utterance: root(group) for utterance, group in groups.items()}


def recordings_of(corpus_set: CorpusSet) -> dict[str, str]:
    segments = corpus_set.tables.get("segments", {})
    return {utterance: segments.get(utterance, utterance).split()[0] for utterance in corpus_set.tables["utt2spk"]}


def warn_of_overlap(sets: list[CorpusSet], identities: Mapping[str, str]) -> None:
    for one, other in combinations(sets, 2):
        audio = [{identities[entry]: entry for entry in corpus_set.recordings.values()} for corpus_set in (one, other)]
        if same := sorted(f"{audio[0][key]} = {audio[1][key]}" for key in audio[0].keys() & audio[1].keys()):
            log.warning(
                f"the same audio is in {one.name} and {other.name}, which flatters the result: "
                f"{summarise_list(same, 3)}"
            )
        for table, what in (("utt2talker", "the same speakers"), ("utt2uniq", "copies of the same recordings")):
            if both := sorted(set(_known(one, table).values()) & set(_known(other, table).values())):
                log.warning(
                    f"{what} are in {one.name} and {other.name}, which flatters the result: {summarise_list(both)}"
                )


def warn_of_copies(sets: Sequence[CorpusSet], place: str) -> None:
    """Warn where these sets, taken together, hold the same audio more than once."""
    identities = content_identities({entry for corpus_set in sets for entry in corpus_set.recordings.values()})
    labels_by_audio: dict[object, list[tuple[str, str]]] = defaultdict(list)
    for corpus_set in sets:
        labels = corpus_set.tables.get("utt2label", {})
        segments = corpus_set.tables.get("segments", {})
        for utterance, recording in recordings_of(corpus_set).items():
            entry = corpus_set.recordings[recording]
            times = tuple(segments.get(utterance, "").split()[1:])
            audio = identities[entry], AudioSource.from_wav_scp(entry).channel, times
            labels_by_audio[audio].append((utterance, labels.get(utterance, "")))

    in_both_classes: list[str] = []
    in_one_class: list[str] = []
    for copies in labels_by_audio.values():
        utterances, classes = zip(*copies, strict=True)
        if len(copies) > 1:
            (in_both_classes if len(set(classes)) > 1 else in_one_class).append(" = ".join(utterances[:3]))
    if in_both_classes:
        log.warning(
            f"{place} has {plural(len(in_both_classes), 'recording')} in both classes: "
            f"{summarise_list(in_both_classes, 3)}. Take each out of the class that it does not belong to."
        )
    if in_one_class:
        log.warning(
            f"{place} has {plural(len(in_one_class), 'recording')} more than once, and every copy counts: "
            f"{summarise_list(in_one_class, 3)}. Remove the copies, or skip their folder with --labels FOLDER=skip."
        )


def content_identities(entries: set[str]) -> dict[str, str]:
    """Give files with equal bytes the same identity. Only likely twins are read whole."""
    files = {entry: AudioSource.from_wav_scp(entry).location for entry in entries}
    sizes = {file: os.path.getsize(file) for file in files.values() if os.path.isfile(file)}
    same_size = Counter(sizes.values())
    glimpses = {}
    for entry, size in sizes.items():
        if same_size[size] > 1 and os.access(entry, os.R_OK):
            with open(entry, "rb") as stream:
                stream.seek(size // 2)
                glimpses[entry] = (size, stream.read(64))
    same_glimpse = Counter(glimpses.values())
    identities = {}
    for entry, glimpse in glimpses.items():
        if same_glimpse[glimpse] > 1:
            with open(entry, "rb") as stream:
                identities[entry] = hashlib.file_digest(stream, "sha256").hexdigest()
    return {entry: identities.get(file, file) for entry, file in files.items()}
