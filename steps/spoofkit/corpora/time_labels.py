"""Giving a corpus's recordings their labels in time."""

from collections.abc import Collection, Sequence
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.corpus import CorpusSet, PrepareOptions, find_all
from spoofkit.kaldi.datadir import AudioSource, parse_segment
from spoofkit.kaldi.time_labels import (
    RTTM,
    LabelFile,
    Labelled,
    as_value,
    cut_stretches,
    from_value,
    read_time_labels,
    with_bare_ids,
)
from spoofkit.sheets.labels import BONAFIDE, SPOOF, bare_id

_VAD = "vad"
VAD_ARCHIVE = "PartialSpoof's are in an archive of their own, database_vad.tar.gz. Unpack it beside the audio"


def _named_files(source: Path, name: str) -> list[Path]:
    if name == "none":
        return []
    if name == _VAD:
        folders = [folder for folder in find_all(source, _VAD) if any(folder.rglob("*.vad"))]
        if not folders:
            log.warning(f"{source} has no vad folder, so there are no labels in time. {VAD_ARCHIVE}.")
        return folders
    if Path(name).exists():
        return [Path(name)]
    if Path(name).is_absolute() or not (matches := sorted(source.glob(name))):
        raise SpoofkitError(f"--time-labels names {name}, which is neither here nor in {source}. Check the path.")
    return matches


def _read_together(paths: Sequence[Path], encoding: str) -> LabelFile:
    files = [with_bare_ids(read_time_labels(path, encoding)) for path in paths]
    recordings: dict[str, Labelled] = {}
    for file in files:
        for name, own in file.recordings.items():
            if recordings.setdefault(name, own).stretches != own.stretches:
                raise SpoofkitError(
                    f"{recordings[name].last_place} and {own.last_place} label {name} differently. Pick the file to "
                    "use with --time-labels."
                )
    return LabelFile(recordings, all(file.lists_only_spoofs for file in files))


def add_time_labels(
    sets: Collection[CorpusSet], source: Path, options: PrepareOptions, among_audio: Sequence[Path]
) -> None:
    """--time-labels takes the place of the files of labels that lie `among_audio`."""
    paths = _named_files(source, options.time_labels) if options.time_labels else among_audio
    if not paths:
        return
    labels = _read_together(paths, options.encoding)
    where = summarise_list(list(map(str, paths)))
    audio_of: dict[str, str] = {}  # by the id in the labels
    ids_by_set: list[dict[str, str]] = [{} for _ in sets]
    for corpus_set, ids in zip(sets, ids_by_set, strict=True):
        for recording, entry in corpus_set.recordings.items():
            location = AudioSource.from_wav_scp(entry).location
            name = recording if recording in labels.recordings else bare_id(Path(location).name)
            if name in labels.recordings and audio_of.setdefault(name, location) != location:
                raise SpoofkitError(f"{name} in {where} could be {audio_of[name]} or {location}. Rename one of them.")
            ids[recording] = name
    if unknown := sorted(labels.recordings.keys() - audio_of.keys()):
        if not audio_of:
            raise SpoofkitError(
                f"{where} names no recording of {source}, but {summarise_list(unknown, 3)}. Fix the ids, or give "
                "--time-labels=none."
            )
        log.warning(f"{where} also labels {len(unknown)} recordings that are not here: {summarise_list(unknown, 3)}")
    for corpus_set, ids in zip(sets, ids_by_set, strict=True):
        if any(name in labels.recordings for name in ids.values()):
            label_set(corpus_set, {recording: labels.get(name) for recording, name in ids.items()}, where, True)
        else:
            log.warning(f"{where} labels no recording of {corpus_set.name}, so that set has no labels in time")
    log.info(f"labels in time from {where}")


def label_set(corpus_set: CorpusSet, labels: dict[str, Labelled | None], where: str, is_whole: bool = False) -> None:
    """Give the set its `rttm`, and any utt2label that it lacks. With `is_whole`, no spoof may be absent."""
    known = {recording: own for recording, own in labels.items() if own}
    if not known:
        return
    tables = corpus_set.tables
    tables[RTTM] = {recording: as_value(own.stretches) for recording, own in known.items()}
    corpus_set.places |= {_place_key(recording): own.last_place for recording, own in known.items()}

    classes = {}
    for utterance in tables["utt2spk"]:
        segment = tables.get("segments", {}).get(utterance, f"{utterance} 0 -1")
        recording, start, end = parse_segment(Path("segments"), utterance, segment)
        if recording in known:
            stretches = cut_stretches(known[recording].stretches, start, end)
            classes[utterance] = BONAFIDE if all(stretch.is_bonafide for stretch in stretches) else SPOOF
    given = tables.get("utt2label") or classes
    absent = [name for name in tables["utt2spk"] if name not in classes and given.get(name) != BONAFIDE]
    if absent and (is_whole or given is classes):
        raise SpoofkitError(
            f"{where} has no labels in time for {summarise_list(absent)}. Add them, or give --time-labels=none."
        )
    if differing := [name for name, label in classes.items() if given[name] != label]:
        log.warning(
            f"{len(differing)} utterances have another class than their stretches in {where} give: "
            f"{summarise_list(differing, 3)}. Each figure goes by its own labels."
        )
    tables["utt2label"] = given


def _place_key(recording: str) -> str:
    return f"{RTTM} {recording}"  # no id holds a space


def within_audio(corpus_set: CorpusSet, recording: str, seconds: float) -> str:
    """Return a recording's value in `rttm`, now that its length is known. Raises SpoofkitError if it reaches beyond."""
    stretches = from_value(corpus_set.tables[RTTM][recording])
    Labelled(stretches, corpus_set.places.get(_place_key(recording), RTTM)).check_within(recording, seconds)
    return as_value(cut_stretches(stretches, 0, seconds))
