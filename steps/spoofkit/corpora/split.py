"""Making dev and eval sets from training data, in a way that later recordings do not disturb.

Each speaker, or else each recording, has a place between 0 and 1 that follows from its name and the seed alone. Dev
takes the low end and eval the high end. A work folder also remembers the split that it has.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import product
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import read_json, write_json
from spoofkit.corpora.corpus import SETS, CorpusSet, PrepareOptions
from spoofkit.corpora.groups import content_identities, recordings_of, split_groups, warn_of_overlap
from spoofkit.kaldi.datadir import NOT_APPLICABLE, select
from spoofkit.kaldi.tables import read_table
from spoofkit.sheets.labels import BONAFIDE, SPOOF

_RECORD = ".split"


def split_and_compare(
    sets: list[CorpusSet], wanted: Collection[str], data_root: Path, options: PrepareOptions, bad: Collection[str]
) -> list[CorpusSet]:
    """Take the `wanted` sets that are absent from train. `bad` are its recordings that will be left out."""
    identities = content_identities({entry for corpus_set in sets for entry in corpus_set.recordings.values()})
    named = {corpus_set.name: corpus_set for corpus_set in sets}
    shares = {"dev": options.dev_share, "eval": options.eval_share}
    if (pool := named.get("train")) and (shares := {name: shares[name] for name in wanted if name not in named}):
        settings = {"seed": options.seed, **shares}
        earlier = _earlier_split(data_root, settings, [*shares, "train"])
        set_of = _split(pool, shares, options.seed, identities, bad, earlier)
        write_json(
            data_root / "train" / _RECORD, {"settings": settings, "sets": dict(sorted((earlier | set_of).items()))}
        )
        for name in (*shares, "train"):
            tables = select(pool.tables, (utterance for utterance, set_name in set_of.items() if set_name == name))
            named[name] = CorpusSet(name, pool.corpus, tables, pool.places)
        named["train"].unusable = pool.unusable
    warn_of_overlap(list(named.values()), identities)
    return [named[name] for name in SETS if name in named]


def _earlier_split(data_root: Path, settings: Mapping[str, float], names: list[str]) -> dict[str, str]:
    """Return each utterance's set in this work folder, unless the seed or the shares have changed."""
    if (path := data_root / "train" / _RECORD).is_file():
        record = read_json(path)
        return record["sets"] if record["settings"] == settings else {}
    tables = {name: data_root / name / "utt2spk" for name in names}
    if not all(table.is_file() for table in tables.values()):
        return {}
    return {utterance: name for name, table in tables.items() for utterance in read_table(table)}


def _split(
    pool: CorpusSet,
    shares: Mapping[str, float],
    seed: int,
    identities: Mapping[str, str],
    bad: Collection[str],
    earlier: Mapping[str, str],
) -> dict[str, str]:
    """Speakers stay whole where there are enough of them, and the copies and parts of one recording always do."""
    labels = pool.tables.get("utt2label", {})
    recordings = recordings_of(pool)
    usable = {utterance: label for utterance, label in labels.items() if recordings[utterance] not in bad}
    kept = {utterance: earlier[utterance] for utterance in labels if utterance in earlier}
    talkers = {name: who for name, who in pool.tables.get("utt2talker", {}).items() if who != NOT_APPLICABLE}
    for unit, linked in split_groups(pool, identities).items():
        names = recordings | talkers if unit == "speaker" else recordings
        # The first member names its group, so a spoof that is added later must not come first.
        rank = {name: (labels[name] != BONAFIDE, name not in talkers, len(names[name]), names[name]) for name in linked}
        groups: dict[str, list[str]] = defaultdict(list)
        for utterance in sorted(linked, key=rank.__getitem__):
            groups[linked[utterance]].append(utterance)
        earlier_sets = [{kept[name] for name in members if name in kept} for members in groups.values()]
        is_apart = unit == "recording" or all(len(sets) < 2 for sets in earlier_sets)
        by_place = sorted((_hash_position(names[members[0]], seed), members) for members in groups.values())
        set_of = _draw_sets(by_place, shares, kept)
        drawn = dict(set_of)
        in_order = [members for _, members in by_place]
        if linked and is_apart and _give_each_set_both_classes(set_of, in_order, usable, kept, [*shares, "train"]):
            _describe(set_of, drawn, kept, shares, f"by {unit}, with seed {seed}")
            return set_of
        if linked and unit == "speaker" and not kept:
            log.warning("there are too few speakers to give each set its own; the error rates will be too good")
    counts = Counter(usable.values())
    raise SpoofkitError(
        f"{counts[BONAFIDE]} bona fide and {counts[SPOOF]} spoofed utterances cannot be split so that "
        f"{', '.join(shares)}, train each have both classes and recordings of their own. Add recordings, give the "
        "split yourself, or pass --test-set to score them only."
    )


def _hash_position(name: str, seed: int) -> float:
    """Names that differ only in their last digit are spread evenly, so that numbered files get the shares exactly."""
    stem, digit = (name[:-1], int(name[-1])) if name[-1].isdecimal() else (name, 0)
    start = int.from_bytes(hashlib.sha256(f"{seed} {stem}".encode()).digest()[:6]) / 2**48
    return (start + 0.4 * digit + 0.1 * (digit >= 5)) % 1


def _draw_sets(
    groups: list[tuple[float, list[str]]], shares: Mapping[str, float], kept: Mapping[str, str]
) -> dict[str, str]:
    set_of = {}
    for place, members in groups:
        set_name = "train"
        if place < shares.get("dev", 0):
            set_name = "dev"
        elif place >= 1 - shares.get("eval", 0):
            set_name = "eval"
        if kept and (known := Counter(kept[utterance] for utterance in members if utterance in kept)):
            set_name = known.most_common(1)[0][0]
        for utterance in members:
            set_of[utterance] = kept.get(utterance, set_name)
    return set_of


def _give_each_set_both_classes(
    set_of: dict[str, str], groups: list[list[str]], labels: Mapping[str, str], kept: Collection[str], sets: list[str]
) -> bool:
    """A set that lacks a class gets the nearest group that another can spare, and a new one before one that was kept.

    Dev and eval borrow from their own ends, so more recordings never move one of train to them.
    """
    held = Counter((set_of[utterance], label) for utterance, label in labels.items())

    def reluctance(members: list[str]) -> tuple[bool, bool]:
        return any(utterance in kept for utterance in members), set_of[members[0]] != "train"

    for name, label in product(sets, (BONAFIDE, SPOOF)):
        if held[name, label]:
            continue
        order = {"dev": groups, "eval": groups[::-1]}.get(name) or sorted(groups, key=len, reverse=True)
        for members in sorted(order, key=reluctance):
            moving = Counter((set_of[utterance], labels[utterance]) for utterance in members if utterance in labels)
            moving_labels = [moving_label for _, moving_label in moving.elements()]
            can_be_spared = all(held[key] > count for key, count in moving.items())
            if label in moving_labels and can_be_spared:
                held -= moving
                held += Counter((name, moving_label) for moving_label in moving_labels)
                set_of |= dict.fromkeys(members, name)
                break
        else:
            return False
    return True


def _describe(
    set_of: Mapping[str, str], drawn: Mapping[str, str], kept: Mapping[str, str], shares: Mapping[str, float], how: str
) -> None:
    if kept:
        log.info(f"keeping the split that this work folder has, and adding {len(set_of) - len(kept)} utterances to it")
    else:
        log.info(f"split into {', '.join(shares)}, train {how}")
    if moved := sum(set_of[utterance] != set_name for utterance, set_name in kept.items()):
        log.warning(f"{moved} utterances had to change their set, so that each set has both classes")
    elif set_of != drawn:
        log.info("so few had to be evened out between the sets; keep this work folder if you will add recordings")
    if not kept and (share := Counter(set_of.values())["train"] / len(set_of)) < (1 - sum(shares.values())) / 2:
        log.warning(f"the draw leaves only {share:.0%} of the utterances for train. Try another --seed.")
