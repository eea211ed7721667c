"""Making dev and eval sets from training data, and noticing what sets share."""

import hashlib
import os
import random
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import combinations

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import SETS, CorpusSet, PrepareOptions
from spoofkit.kaldi._datadir import NOT_APPLICABLE, AudioSource, select
from spoofkit.sheets._labels import BONAFIDE, SPOOF

_FURTHER_DRAWS = 50


def split_and_compare(sets: list[CorpusSet], options: PrepareOptions, bad: Collection[str]) -> list[CorpusSet]:
    """`bad` are the pool's recordings that will be left out."""
    identities = _identities({entry for corpus_set in sets for entry in corpus_set.recordings.values()})
    named = {corpus_set.name: corpus_set for corpus_set in sets}
    shares = {"dev": options.dev_share, "eval": options.eval_share}
    if "train" in named and (shares := {name: share for name, share in shares.items() if name not in named}):
        named |= _split(named["train"], shares | {"train": 1 - sum(shares.values())}, options.seed, identities, bad)
    _warn_of_overlap(list(named.values()), identities)
    return [named[name] for name in SETS if name in named]


def _split(
    pool: CorpusSet, shares: dict[str, float], seed: int, identities: Mapping[str, str], bad: Collection[str]
) -> dict[str, CorpusSet]:
    """Speakers stay whole where there are enough of them, and the copies and parts of one recording always do."""
    labels, recordings = pool.tables.get("utt2label", {}), _recordings(pool)
    usable = {utterance: label for utterance, label in labels.items() if recordings[utterance] not in bad}
    for unit, linked in units_to_keep_whole(pool, identities).items():
        for draw in range(_FURTHER_DRAWS if linked else 0):
            members = _assign(linked, usable if draw else labels, shares, seed + (draw << 32))
            if all({usable.get(name) for name in names} >= {BONAFIDE, SPOOF} for names in members.values()):
                log.info(f"split into {', '.join(shares)} by {unit}, with seed {seed}")
                members["train"] += sorted(labels.keys() - set().union(*members.values()))
                made = {
                    name: CorpusSet(name, pool.corpus, select(pool.tables, members[name]), pool.places)
                    for name in shares
                }
                made["train"].unusable = pool.unusable
                return made
        if linked and unit == "speaker":
            log.warning("there are too few speakers to give each set its own; the error rates will be too good")
    counts = Counter(usable.values())
    raise SpoofkitError(
        f"{counts[BONAFIDE]} bona fide and {counts[SPOOF]} spoofed utterances cannot be split so that "
        f"{', '.join(shares)} each have both classes and recordings of their own. Add recordings, give the split "
        "yourself, or pass --test-set to score them only."
    )


def units_to_keep_whole(pool: CorpusSet, identities: Mapping[str, str] | None = None) -> dict[str, dict[str, str]]:
    """Each utterance's speaker, if any are known, and its recording. The copies and parts of one are joined."""
    labels, recordings, files = pool.tables.get("utt2label", {}), _recordings(pool), pool.recordings
    identities = identities or _identities(set(files.values()))
    copies = [
        recordings,
        _known(pool, "utt2uniq"),
        {utterance: identities[files[recording]] for utterance, recording in recordings.items()},
        # The same name in another format, in one class.
        {name: label + _without_suffix(files[recordings[name]]) for name, label in labels.items()},
    ]
    talkers = _known(pool, "utt2talker")
    return {
        "speaker": _linked(recordings | talkers, copies) if talkers else {},
        "recording": _linked(recordings, copies),
    }


def _without_suffix(entry: str) -> str:
    file, is_command, *_ = AudioSource.from_wav_scp(entry)
    return file if is_command or file[-1].isdecimal() and ":" in file else os.path.splitext(file)[0]


def _known(corpus_set: CorpusSet, table: str) -> dict[str, str]:
    return {name: value for name, value in corpus_set.tables.get(table, {}).items() if value != NOT_APPLICABLE}


def _linked(groups: Mapping[str, str], links: list[dict[str, str]]) -> dict[str, str]:
    """Groups are joined wherever two of their utterances have the same value in one of the links."""
    parents: dict[str, str] = {}

    def root(group: str) -> str:
        while group in parents:
            parents[group] = parents.get(parents[group], parents[group])
            group = parents[group]
        return group

    for link in (link for link in links if len(set(link.values())) < len(link)):
        first: dict[str, str] = {}
        for utterance, value in link.items():
            one, other = sorted((root(first.setdefault(value, groups[utterance])), root(groups[utterance])))
            if one != other:
                parents[other] = one
    return {utterance: root(group) for utterance, group in groups.items()}


def _recordings(corpus_set: CorpusSet) -> dict[str, str]:
    segments = corpus_set.tables.get("segments", {})
    return {utterance: segments.get(utterance, utterance).split()[0] for utterance in corpus_set.tables["utt2spk"]}


def _assign(
    groups: dict[str, str], labels: dict[str, str], shares: dict[str, float], seed: int
) -> dict[str, list[str]]:
    """Each group, in random order, goes to the set that is furthest from its share of that group's classes."""
    members: dict[str, list[str]] = defaultdict(list)
    for utterance in sorted(labels):
        members[groups[utterance]].append(utterance)
    order = sorted(members)
    random.Random(seed).shuffle(order)
    held: dict[str, Counter[str]] = {name: Counter() for name in shares}
    result: dict[str, list[str]] = {name: [] for name in shares}
    for group in order:
        classes = Counter(labels[utterance] for utterance in members[group])
        fill = {name: (min(held[name][label] for label in classes) / share, -share) for name, share in shares.items()}
        target = min(fill, key=fill.__getitem__)
        held[target] += classes
        result[target] += members[group]
    return result


def _warn_of_overlap(sets: list[CorpusSet], identities: Mapping[str, str]) -> None:
    for one, other in combinations(sets, 2):
        audio = [{identities[entry]: entry for entry in each.recordings.values()} for each in (one, other)]
        if same := sorted(f"{audio[0][key]} = {audio[1][key]}" for key in audio[0].keys() & audio[1].keys()):
            log.warning(f"the same audio is in {one.name} and {other.name}, which flatters the result: {some(same, 3)}")
        for table, what in (("utt2talker", "the same speakers"), ("utt2uniq", "copies of the same recordings")):
            if both := sorted(set(_known(one, table).values()) & set(_known(other, table).values())):
                log.warning(f"{what} are in {one.name} and {other.name}, which flatters the result: {some(both)}")


def _identities(entries: set[str]) -> dict[str, str]:
    """Equal for files with equal bytes. Only those that agree in size and at a spot in the middle are read whole."""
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
