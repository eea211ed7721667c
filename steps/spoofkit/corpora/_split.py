"""Making dev and eval sets from training data, and noticing what sets share."""

import hashlib
import os
import random
from collections import Counter, defaultdict
from itertools import combinations

from spoofkit._console import log
from spoofkit._errors import SpoofkitError, some
from spoofkit.corpora._corpus import CorpusSet, PrepareOptions
from spoofkit.kaldi._datadir import select
from spoofkit.kaldi._labels import BONAFIDE, SPOOF


def complete_split(sets: dict[str, CorpusSet], options: PrepareOptions) -> dict[str, CorpusSet]:
    """Take from train whichever of dev and eval is not given, keeping speakers (else recordings) whole."""
    pool = sets["train"]
    shares = {
        name: share for name, share in (("dev", options.dev_share), ("eval", options.eval_share)) if name not in sets
    }
    if not shares:
        return sets
    shares["train"] = 1 - sum(shares.values())
    labels = pool.tables.get("utt2label", {})
    groupings = {"speaker": pool.tables.get("utt2talker"), "recording": _recordings(pool)}
    for unit, groups in groupings.items():
        if groups and (members := _assign(groups, labels, shares, options.seed)):
            log.info(f"split into {', '.join(shares)} by {unit}, with seed {options.seed}")
            made = {
                name: CorpusSet(name, pool.corpus, select(pool.tables, members[name]), pool.places) for name in shares
            }
            return sets | made
        if groups and unit == "speaker":
            log.warning("there are too few speakers to give each set its own; the error rates will be too good")
    counts = Counter(labels.values())
    raise SpoofkitError(
        f"{counts[BONAFIDE]} bona fide and {counts[SPOOF]} spoofed utterances cannot be split so that "
        f"{', '.join(shares)} each have both classes. Add recordings, or give the split yourself."
    )


def _recordings(corpus_set: CorpusSet) -> dict[str, str]:
    segments = corpus_set.tables.get("segments", {})
    return {utterance: segments.get(utterance, utterance).split()[0] for utterance in corpus_set.tables["utt2spk"]}


def _assign(
    groups: dict[str, str], labels: dict[str, str], shares: dict[str, float], seed: int
) -> dict[str, list[str]] | None:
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
    return result if all(len(counts) == 2 for counts in held.values()) else None


def warn_of_overlap(sets: list[CorpusSet]) -> None:
    entries = {entry for corpus_set in sets for entry in corpus_set.tables["wav.scp"].values()}
    identity = _identities(entries)
    for one, other in combinations(sets, 2):
        audio = [{identity[entry]: entry for entry in each.tables["wav.scp"].values()} for each in (one, other)]
        if same := sorted(f"{audio[0][key]} = {audio[1][key]}" for key in audio[0].keys() & audio[1].keys()):
            log.warning(f"the same audio is in {one.name} and {other.name}, which flatters the result: {some(same, 3)}")
        talkers = [set(each.tables.get("utt2talker", {}).values()) - {"-"} for each in (one, other)]
        if both := sorted(talkers[0] & talkers[1]):
            log.warning(
                f"the same speakers are in {one.name} and {other.name}, which flatters the result: {some(both)}"
            )


def _identities(entries: set[str]) -> dict[str, str]:
    """Equal for files with equal bytes. Only those that agree in size and at a spot in the middle are read whole."""
    sizes = {entry: os.path.getsize(entry) for entry in entries if os.path.isfile(entry)}
    same_size = Counter(sizes.values())
    glimpses = {}
    for entry, size in sizes.items():
        if same_size[size] > 1:
            with open(entry, "rb") as stream:
                stream.seek(size // 2)
                glimpses[entry] = (size, stream.read(64))
    same_glimpse = Counter(glimpses.values())
    identities = {entry: entry for entry in entries}
    for entry, glimpse in glimpses.items():
        if same_glimpse[glimpse] > 1:
            with open(entry, "rb") as stream:
                identities[entry] = hashlib.file_digest(stream, "sha256").hexdigest()
    return identities
