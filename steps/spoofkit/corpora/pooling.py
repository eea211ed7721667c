"""One training set from train and additional data directories, and what it shares with the sets that are scored."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.kaldi.datadir import AUDIO_CACHE, NOT_APPLICABLE, DataDir, write_data_dir
from spoofkit.kaldi.tables import Table, write_table
from spoofkit.sheets.labels import BONAFIDE, SPOOF
from spoofkit.sheets.spellings import normalise_name

POOLED = "train_pooled"
SOURCES = "utt2pooled_from"
_HELD_OUT = ("dev", "eval")


def pool(root: Path, names: Sequence[str], test_sets: Sequence[str]) -> None:
    """Writes ROOT/train_pooled. The ids of an additional set get its name in front, so that no two sets can clash."""
    for name in names:
        if name in (*_HELD_OUT, *test_sets):
            raise SpoofkitError(f"{name} is scored, so it cannot be trained on. Take it out of --train-sets.")
        if name in ("train", POOLED) or names.count(name) > 1:
            raise SpoofkitError(f"{name} would be trained on twice. Name each additional set once in --train-sets.")
        if "/" in name or not (root / name / "utt2spk").is_file():
            raise SpoofkitError(
                f"{root} has no data directory {name}. "
                f"Make it with: local/prepare_data.py --test-set={Path(name).name} custom SOURCE {root}"
            )
    sets = {name: DataDir(root / name) for name in ("train", *names)}
    held_out = [DataDir(root / name) for name in (*_HELD_OUT, *test_sets) if (root / name / "utt2spk").is_file()]
    with_segments = any(data.has("segments") for data in sets.values())
    tables: dict[str, Table] = {}
    for name, data in sets.items():
        part = _tables(data, name, with_segments)
        if clashing := sorted(part["utt2spk"].keys() & tables.get("utt2spk", {}).keys()):
            raise SpoofkitError(f"{data.path} would give the id {clashing[0]}, which is taken. Rename that set.")
        for table, lines in part.items():
            tables.setdefault(table, {}).update(lines)
        if name != "train":
            for other in held_out:
                _warn_of_overlap(data, other)
    for name in ("utt2dur", "feats.scp"):
        if tables.get(name, {}).keys() != tables["utt2spk"].keys():
            tables.pop(name, None)
    if not all(data.has("wav.scp") for data in sets.values()):
        del tables["wav.scp"]
    if not {"feats.scp", "wav.scp"} & tables.keys():
        raise SpoofkitError(
            f"of {summarise_list(sets)}, some have only audio and some only features. Give all the same."
        )
    write_table(root / POOLED / AUDIO_CACHE, tables.pop(AUDIO_CACHE))
    write_data_dir(root / POOLED, tables)
    log.info(f"{POOLED} holds {describe_counts(pooled_counts(DataDir(root / POOLED)))}")


def pooled_counts(data: DataDir) -> dict[str, dict[str, int]]:
    """Count each class in each source, train first. Augmented copies do not count."""
    changes = data.column("utt2change") if data.has("utt2change") else [NOT_APPLICABLE] * len(data.utterances)
    trials = zip(data.column(SOURCES), data.is_bonafide(), changes, strict=True)
    counts = Counter((source, is_bonafide) for source, is_bonafide, change in trials if change == NOT_APPLICABLE)
    sources = sorted({source for source, _ in counts}, key=lambda source: (source != "train", source))
    return {source: {BONAFIDE: counts[source, True], SPOOF: counts[source, False]} for source in sources}


def describe_counts(counts: dict[str, dict[str, int]]) -> str:
    return ", ".join(f"{name} ({count[BONAFIDE]} bona fide, {count[SPOOF]} spoofed)" for name, count in counts.items())


def _tables(data: DataDir, source: str, with_segments: bool) -> dict[str, Table]:
    prefix = "" if source == "train" else f"{source}-"
    originals = data.column("utt2uniq") if data.has("utt2uniq") else data.utterances
    columns = {
        name: data.column(name)
        for name in data.table_names()
        if name.startswith("utt2") and name not in ("utt2num_frames", "utt2lang", "utt2warp")
    }
    columns |= {
        "utt2spk": [prefix + name for name in data.utterances],
        "utt2talker": data.talkers(),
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
