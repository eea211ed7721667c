"""Which utterances belong together: those of one speaker, and the copies and parts of one recording."""

import hashlib
import os
from collections import Counter
from collections.abc import Mapping
from itertools import combinations

from spoofkit.base.console import log
from spoofkit.base.errors import summarise_list
from spoofkit.corpora.corpus import CorpusSet
from spoofkit.kaldi.datadir import NOT_APPLICABLE, AudioSource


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
