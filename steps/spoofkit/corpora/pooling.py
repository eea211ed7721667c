"""One set from train or dev and additional data directories, and what it shares with the sets that are scored."""

import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress, product
from pathlib import Path
from typing import Any

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.kaldi.datadir import (
    AUDIO_CACHE,
    NOT_APPLICABLE,
    DataDir,
    check_set_name,
    select,
    table_kind,
    write_data_dir,
)
from spoofkit.kaldi.tables import Table, invert, write_table
from spoofkit.kaldi.time_labels import RTTM
from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import BONAFIDE, SPOOF
from spoofkit.sheets.spellings import normalise_name

POOLED = "train_pooled"
POOLED_DEV = "dev_pooled"
SOURCES = "utt2pooled_from"
_REPEATS = "utt2repeat"  # the number of each further time that a weight lists an utterance
_MOST_WEIGHT = 1000
# A subset would decide which trials of the whole pool are scored.
_NOT_POOLED = ("utt2num_frames", "utt2lang", "utt2warp", "utt2subset", "utt2trim")


def parse_weights(words: Sequence[str]) -> dict[str, float]:
    """Parse the words NAME[:WEIGHT] of --train-sets. Train comes first, and may be named to give it a weight."""
    weights = {"train": 1.0}
    named = set()
    for word in words:
        name, has_weight, text = word.replace("=", ":").partition(":")
        check_set_name(name, "--train-sets")
        if name in named or name == POOLED or (name == "train" and not has_weight):
            raise SpoofkitError(f"{name} would be trained on twice. Name each additional set once in --train-sets.")
        if has_weight and not (is_number(text) and 0 < float(text) <= _MOST_WEIGHT):
            raise SpoofkitError(
                f"--train-sets {word}: a weight is a number above 0 and up to {_MOST_WEIGHT}. Write {name}:2 or so."
            )
        named.add(name)
        weights[name] = float(text) if has_weight else 1.0
    return weights


def pool_train(root: Path, weights: Mapping[str, float], scored: Sequence[str]) -> None:
    """Write ROOT/train_pooled. `scored` are the additional dev and test sets."""
    held_out = ("dev", "eval", *scored)
    if both := [name for name in weights if name in held_out]:
        raise SpoofkitError(f"{both[0]} is scored, so it cannot be trained on. Take it out of --train-sets.")
    _pool(root, weights, held_out, POOLED)


def pool_dev(root: Path, names: Sequence[str], test_sets: Sequence[str]) -> None:
    """Write ROOT/dev_pooled."""
    for name in names:
        if name in ("train", "dev", "eval", POOLED, POOLED_DEV, *test_sets) or names.count(name) > 1:
            raise SpoofkitError(f"{name} has a part in this run already, so it cannot join dev. Fix --dev-sets.")
    _pool(root, dict.fromkeys(["dev", *names], 1.0), ("eval", *test_sets), POOLED_DEV)


def _pool(root: Path, weights: Mapping[str, float], held_out_names: Sequence[str], target: str) -> None:
    first, *names = weights
    for name in names:
        if "/" in name or not (root / name / "utt2spk").is_file():
            raise SpoofkitError(
                f"{root} has no data directory {name}. "
                f"Make it with: local/prepare_data.py --{first}-set={Path(name).name} custom SOURCE {root}"
            )
    sets = {name: DataDir(root / name) for name in weights}
    held_out = [DataDir(root / name) for name in held_out_names if (root / name / "utt2spk").is_file()]
    for name, other in product(names, held_out):
        _warn_of_overlap(sets[name], other)
    write_pooled(sets, weights, root / target)
    log.info(f"{target} holds {describe_counts(pooled_counts(DataDir(root / target)))}")


def write_pooled(sets: Mapping[str, DataDir], weights: Mapping[str, float], target: Path) -> None:
    """The ids of each set but the first get its name in front, so that no two sets can clash."""
    first = next(iter(sets))
    with_segments = any(data.has("segments") for data in sets.values())
    tables: dict[str, Table] = {}
    for name, data in sets.items():
        part = _weighted(_tables(data, name, "" if name == first else f"{name}-", with_segments), weights[name])
        if clashing := sorted(part["utt2spk"].keys() & tables.get("utt2spk", {}).keys()):
            raise SpoofkitError(f"{data.path} would give the id {clashing[0]}, which is taken. Rename that set.")
        for table, lines in part.items():
            tables.setdefault(table, {}).update(lines)
    for name in ("utt2dur", "feats.scp"):
        if tables.get(name, {}).keys() != tables["utt2spk"].keys():
            tables.pop(name, None)
    if not all(data.has("wav.scp") for data in sets.values()):
        del tables["wav.scp"]
    if not {"feats.scp", "wav.scp"} & tables.keys():
        raise SpoofkitError(
            f"of {summarise_list(sets)}, some have only audio and some only features. Give all the same."
        )
    write_table(target / AUDIO_CACHE, tables.pop(AUDIO_CACHE))
    write_data_dir(target, tables)


def _weighted(tables: dict[str, Table], weight: float) -> dict[str, Table]:
    """List each utterance `weight` times. A fraction lists that share of each class, evenly spaced, once more."""
    if weight == 1:
        return tables
    times = {}
    for utterances in invert(tables["utt2label"]).values():
        for place, name in enumerate(utterances.split()):
            times[name] = math.ceil((place + 1) * weight - 1e-9) - math.ceil(place * weight - 1e-9)
    kept = [name for name in times if times[name]]
    weighted = {AUDIO_CACHE: tables.pop(AUDIO_CACHE), **select(tables, kept), _REPEATS: {}}
    by_utterance = [name for name in tables if table_kind(name) == "utterance"]
    by_utterance += [] if "segments" in tables else [name for name in ("wav.scp", RTTM) if name in tables]
    for name in kept:
        for number in range(1, times[name]):
            repeat = f"{name}-repeat{number}"
            for table in by_utterance:
                if name in tables[table]:
                    weighted[table][repeat] = tables[table][name]
            weighted["utt2spk"][repeat] = repeat
            weighted[_REPEATS][repeat] = str(number)
    return weighted


def _is_unset(data: DataDir, table: str) -> list[bool]:
    return (
        [value == NOT_APPLICABLE for value in data.column(table)] if data.has(table) else [True] * len(data.utterances)
    )


def is_original(data: DataDir) -> list[bool]:
    """Tell which utterances are neither augmented copies nor repeats. Where there are only such, all count."""
    flags = list(map(operator.and_, _is_unset(data, "utt2change"), _is_unset(data, _REPEATS)))
    return flags if any(flags) else [True] * len(flags)


def pooled_counts(data: DataDir) -> dict[str, dict[str, Any]]:
    """Count the originals of each class in each source, the first set first. Repeats make its `weight`."""
    sources = data.column(SOURCES)
    counts = Counter(compress(zip(sources, data.is_bonafide(), strict=True), is_original(data)))
    listed = Counter(compress(sources, _is_unset(data, "utt2change")))
    by_source: dict[str, dict[str, Any]] = {}
    for source in sorted(set(sources), key=lambda source: (source not in ("train", "dev"), source)):
        by_source[source] = {BONAFIDE: counts[source, True], SPOOF: counts[source, False]}
        if listed[source] > (originals := sum(by_source[source].values())):
            by_source[source]["weight"] = round(listed[source] / originals, 1)
    return by_source


def describe_counts(counts: Mapping[str, Mapping[str, Any]]) -> str:
    def describe(count: Mapping[str, Any]) -> str:
        weight = f", {count['weight']:g} times each" if "weight" in count else ""
        return f"{count[BONAFIDE]} bona fide, {count[SPOOF]} spoofed{weight}"

    return ", ".join(f"{name} ({describe(count)})" for name, count in counts.items())


def _tables(data: DataDir, source: str, prefix: str, with_segments: bool) -> dict[str, Table]:
    originals = data.column("utt2uniq") if data.has("utt2uniq") else data.utterances
    columns = {
        name: data.column(name) for name in data.table_names() if name.startswith("utt2") and name not in _NOT_POOLED
    }
    columns |= {
        "utt2spk": [prefix + name for name in data.utterances],
        "utt2talker": [prefix * (who == name) + who for name, who in zip(data.utterances, data.talkers(), strict=True)],
        "utt2uniq": [prefix + name for name in originals],
        "utt2label": [BONAFIDE if is_bonafide else SPOOF for is_bonafide in data.is_bonafide()],
        SOURCES: [source] * len(originals),
    }
    if data.has("segments"):
        columns["segments"] = [prefix + value for value in data.column("segments")]
    elif with_segments:
        ends = columns.get("utt2dur", ["-1"] * len(originals))
        columns["segments"] = [f"{name} 0 {end}" for name, end in zip(columns["utt2spk"], ends, strict=True)]
    tables = {name: dict(zip(columns["utt2spk"], values, strict=True)) for name, values in columns.items()}
    recordings = [recording for recording, _, _ in data.segments()] if data.has("wav.scp") else []
    entries = data.column("wav.scp", recordings) if recordings else []
    tables["wav.scp"] = {prefix + name: entry for name, entry in zip(recordings, entries, strict=True)}
    if data.has("feats.scp") and not data.has("features.conf"):  # they were made elsewhere
        tables["feats.scp"] = {prefix + name: entry for name, entry in data.table("feats.scp").items()}
    if data.has_time_labels:
        tables[RTTM] = {prefix + name: value for name, value in data.table(RTTM).items()}
    cache = data.table(AUDIO_CACHE) if data.has(AUDIO_CACHE) else {}
    return tables | {AUDIO_CACHE: {prefix + name: value for name, value in cache.items()}}


def warn_of_leakage(model: Path, held_out: Sequence[Path]) -> None:
    """Warn if a model to fine-tune was trained on held-out data, as far as its work folder tells."""

    def marks(folder: Path) -> dict[str, set[object]]:
        """An utterance is the same if its audio is, or, in a corpus that has moved, its id and its duration are."""
        if not all((folder / name).is_file() for name in ("utt2spk", "wav.scp", "utt2dur")):
            return {}
        data = DataDir(folder)
        return {name: {source, (name, data.table("utt2dur").get(name))} for name, source in data.audio().items()}

    seen = set().union(*marks(model.parent.parent / "data/train").values())
    if not seen:
        return
    for folder in held_out:
        if both := [name for name, own in marks(folder).items() if own & seen]:
            log.warning(
                f"{model} was trained on {len(both)} utterances of {folder}, so the figures there will be too good: "
                f"{summarise_list(both, 3)}. Use its work folder, which keeps its split."
            )


def _named_speakers(data: DataDir) -> set[str]:
    """Where they are not known, each utterance stands as its own speaker."""
    return {talker for name, talker in zip(data.utterances, data.talkers(), strict=True) if talker != name}


def _warn_of_overlap(added: DataDir, held_out: DataDir) -> None:
    flattered = f"so the figures on {held_out.path.name} will be too good. Take them out of one of the two."
    held_out_speakers = set(map(normalise_name, _named_speakers(held_out)))
    if speakers := sorted(name for name in _named_speakers(added) if normalise_name(name) in held_out_speakers):
        log.warning(
            f"{added.path.name} shares the speakers {summarise_list(speakers)} with {held_out.path.name}, {flattered}"
        )
