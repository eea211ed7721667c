"""A user's own Kaldi data directories as sets."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.corpus import CorpusSet, PrepareOptions
from spoofkit.corpora.time_labels import label_set
from spoofkit.kaldi.datadir import NOT_APPLICABLE, AudioSource, DataDir, select
from spoofkit.kaldi.foreign import ForeignDataDir
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.kaldi.time_labels import RTTM, read_time_labels
from spoofkit.sheets.labels import condition_of
from spoofkit.sheets.sheets import SheetOptions, sheet_of
from spoofkit.sheets.value_maps import SKIP

SCRIPTS = ("wav.scp", "feats.scp")  # either makes a folder a data directory


def from_data_dirs(folders: Mapping[str, list[Path]], options: PrepareOptions) -> dict[str, CorpusSet]:
    sets = {
        name: _join_test_sets({path: _from_kaldi(name, path, options) for path in paths})
        for name, paths in folders.items()
    }
    if sets:
        has = {table for corpus_set in sets.values() for table in corpus_set.tables}
        labels = "labels from utt2label" if "utt2label" in has else "no labels"
        speakers = "speakers from utt2spk or utt2talker" if "utt2talker" in has else "no speakers"
        names = summarise_list([str(path) for paths in folders.values() for path in paths])
        log.info(f"reading the data directories {names}: {labels}; {speakers}")
    return sets


def _join_test_sets(parts: Mapping[Path, CorpusSet]) -> CorpusSet:
    """Make one set of several, with each as a condition."""
    first_path, whole = next(iter(parts.items()))
    if len(parts) == 1:
        return whole
    for path, part in parts.items():
        part.tables["utt2condition"] = dict.fromkeys(part.tables["utt2spk"], condition_of(path.name))
        if part is whole:
            continue
        has_other_tables = part.tables.keys() - {"utt2talker"} != whole.tables.keys() - {"utt2talker"}
        if has_other_tables or part.places.keys() & whole.places.keys():
            raise SpoofkitError(
                f"{path} shares ids with {first_path}, or has other tables, so they cannot be one eval set. "
                f'Give --sets "{path.name}=skip", and prepare it by itself with --test-set.'
            )
        whole.places |= part.places
        for name, table in part.tables.items():
            whole.tables.setdefault(name, {}).update(table)
    return whole


def _from_kaldi(name: str, folder: Path, options: PrepareOptions) -> CorpusSet:
    """Features that were made elsewhere come along, for a system with external features."""
    data = ForeignDataDir(folder)
    corpus_set = CorpusSet(name, "custom", label_advice=f"Add a utt2label to {folder}.")
    if has_audio := data.has("wav.scp"):
        data.audio()  # every utterance must have some
        corpus_set.tables["wav.scp"] = {key: _absolute(entry, folder) for key, entry in data.table("wav.scp").items()}
    is_external = data.has("feats.scp") and not data.has("features.conf")
    if not has_audio or (is_external and data.table("feats.scp").keys() >= set(data.utterances)):
        entries = (_absolute(entry, folder) for entry in data.column("feats.scp"))
        corpus_set.tables["feats.scp"] = dict(zip(data.utterances, entries, strict=True))
    script = "wav.scp" if has_audio else "feats.scp"
    has_segments = has_audio and data.has("segments")
    listing = "segments" if has_segments else script
    corpus_set.places = dict.fromkeys(corpus_set.recordings, f"{folder}/{script}")
    for table in data.table_names():
        is_metadata = table.startswith("utt2") and table not in ("utt2num_frames", "utt2dur")
        if is_metadata or (table == "segments" and has_segments):
            corpus_set.tables[table] = dict(zip(data.utterances, data.column(table), strict=True))
    if unlisted := sorted(data.table(listing).keys() - set(data.utterances)):
        raise SpoofkitError(
            f"{folder}/utt2spk has no line for {summarise_list(unlisted)}. Add them, or run utils/fix_data_dir.sh."
        )
    if data.has("utt2label"):
        corpus_set.tables["utt2label"] = labels_in(data, options)
    if data.talkers() != data.utterances:
        pairs = zip(data.utterances, data.talkers(), strict=True)
        corpus_set.tables["utt2talker"] = {name: NOT_APPLICABLE if who == name else who for name, who in pairs}
    corpus_set.tables["utt2spk"] = {utterance: utterance for utterance in data.utterances}
    if data.has_time_labels and not options.time_labels:
        time_labels = read_time_labels(folder / RTTM, options.encoding)
        data.check_rttm_names()
        label_set(corpus_set, {name: time_labels.get(name) for name in corpus_set.recordings}, str(folder / RTTM))
    if SKIP in (labels := corpus_set.tables.get("utt2label", {})).values():
        corpus_set.tables = select(corpus_set.tables, (name for name, label in labels.items() if label != SKIP))
    return corpus_set


def labels_in(data: DataDir, options: SheetOptions) -> dict[str, str]:
    """Return each utterance's label: bonafide, spoof or skip."""
    data.column("utt2label")  # every utterance must have one
    table = data.table("utt2label")
    labels = dict(zip(table, sheet_of(data.path / "utt2label", table).labels(1, options), strict=True))
    return {utterance: labels[utterance] for utterance in data.utterances}


def _absolute(entry: str, folder: Path) -> str:
    """Make an entry absolute. Kaldi's are relative to the current folder, and jobs run in another."""
    source = AudioSource.from_wav_scp(entry)
    if source.is_command:
        return source._replace(location=f"cd {shlex.quote(os.getcwd())} && {source.location}").as_wav_scp()
    candidates = [base / source.location for base in (Path.cwd(), folder, *folder.parents[:2])]
    return source._replace(location=str(next(filter(_exists, candidates), candidates[0]))).as_wav_scp()


def _exists(entry: Path) -> bool:
    place = str(entry).rpartition("[")[0] if str(entry).endswith("]") else str(entry)  # a range of a matrix
    return os.path.isfile(entry) or os.path.isfile(file_and_offset(place)[0])
