"""A user's own audio: folders named for the classes, a table of paths and labels, or Kaldi data directories."""

import hashlib
import os
import re
import shlex
import unicodedata
from collections import Counter
from pathlib import Path

from spoofkit._console import log
from spoofkit._errors import SpoofkitError, some
from spoofkit.audio._finder import audio_files
from spoofkit.corpora._corpus import CorpusSet, PrepareOptions
from spoofkit.corpora._split import complete_split, warn_of_overlap
from spoofkit.kaldi._datadir import DataDir
from spoofkit.kaldi._labels import AUDIO_SUFFIXES, BONAFIDE, SPOOF, bare_id, parse_label
from spoofkit.kaldi._sheets import Sheet, read_sheet

_SET_NAMES = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("dev", "development", "val", "valid", "validation"), "dev"),
    **dict.fromkeys(("eval", "evaluation", "test", "testing"), "eval"),
}
_UNSPLIT = ""
_PATH_HEADINGS = ("path", "filepath", "file", "filename", "audio", "audiopath", "wav")
_FACT_HEADINGS = ("attack", "environment", "device", "codec")
_Entry = tuple[str, Path, str, dict[str, str]]  # name to make the id from, audio, place, facts


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    if not source.exists():
        raise SpoofkitError(f"{source} does not exist. Name a folder of audio, a table or a data directory.")
    sets = _from_table(source, options) if source.is_file() else _from_folders(source, data_root)
    if options.test_set:
        if len(sets) > 1 and "eval" not in sets:
            raise SpoofkitError(f"{source} has several sets but no eval. Name the one to test on.")
        return [sets.get("eval") or next(iter(sets.values()))]
    if _UNSPLIT in sets:
        if len(sets) > 1:
            raise SpoofkitError(f"{source} assigns only part of its audio to train, dev or eval. Assign all or none.")
        only = sets.pop(_UNSPLIT)
        only.name = "train" if "utt2label" in only.tables else "eval"
        sets[only.name] = only
    if "train" in sets:
        sets = complete_split(sets, options)
    else:
        log.warning(f"{source} has no labelled training data: it can be scored, but nothing can be trained on it")
    warn_of_overlap(list(sets.values()))
    return list(sets.values())


def _from_folders(source: Path, data_root: Path) -> dict[str, CorpusSet]:
    folders: dict[str, Path] = {}
    for child in sorted(source.iterdir()):
        if child.is_dir() and (name := _SET_NAMES.get(child.name.lower())):
            if name in folders:
                raise SpoofkitError(f"both {folders[name]} and {child} could be the {name} set. Rename one.")
            folders[name] = child
    if any(folder.resolve() == (data_root / name).resolve() for name, folder in folders.items()):
        raise SpoofkitError(f"{source} is where the prepared data would go. Choose another --work, or use --stage 1.")
    if not folders:
        folders = {_UNSPLIT: source}
    elif not any((folder / "wav.scp").is_file() for folder in folders.values()):
        inside = [*folders.values(), data_root.parent / "data"]
        if stray := [str(file) for file in audio_files(source) if not any(map(file.is_relative_to, inside))]:
            raise SpoofkitError(f"{some(stray)}: outside the train, dev and eval folders. Move it into one, or away.")
    return {
        name: _from_kaldi(name, folder) if (folder / "wav.scp").is_file() else _from_classes(name, folder, source)
        for name, folder in folders.items()
    }


def _from_classes(name: str, folder: Path, source: Path) -> CorpusSet:
    files = {file: file.relative_to(folder).parts for file in audio_files(folder)}
    if not files:
        raise SpoofkitError(f"{folder} holds no audio ({' '.join(AUDIO_SUFFIXES[:7])} ...). Check the path.")
    labels = {file: next(filter(None, map(parse_label, parts[:-1])), None) for file, parts in files.items()}
    if any(labels.values()) and (stray := [str(file) for file, label in labels.items() if not label]):
        raise SpoofkitError(f"{some(stray)}: in no bonafide/genuine/real or spoof/fake folder. Move it into one.")
    # Other folders are taken for speakers only if both classes use the same names; else they may be attacks.
    groups = {file: next((part for part in parts[:-1] if not parse_label(part)), "") for file, parts in files.items()}
    shared = {groups[f] for f in files if labels[f] == BONAFIDE} & {groups[f] for f in files if labels[f] == SPOOF}
    by_speaker = bool(shared) and all(groups.values())
    if by_speaker:
        log.info(f"taking the folders {some(sorted(set(groups.values())))} for speakers")
    entries = []
    for file, label in labels.items():
        facts = {"label": label} if label else {}
        entries.append(
            (str(file.relative_to(source)), file, str(folder), facts | ({"talker": groups[file]} if by_speaker else {}))
        )
    return _as_set(name, entries)


def _as_set(name: str, entries: list[_Entry]) -> CorpusSet:
    """Ids are the paths made safe for Kaldi tables; a digest tells apart those that then coincide."""
    stems = [re.sub(r"[^\w.+-]+", "_", bare_id(text).replace("/", "-")).lstrip(".-") or "_" for text, *_ in entries]
    uses = Counter(stems)
    corpus_set = CorpusSet(name, "custom")
    for stem, (text, audio, place, facts) in zip(stems, entries, strict=True):
        if re.search("[\n\r\udc80-\udcff]|[|\\s]$", str(audio)):
            raise SpoofkitError(f"{place}: the name {ascii(str(audio))} cannot be written to wav.scp. Rename the file.")
        suffix = "-" + hashlib.sha256(text.encode()).hexdigest()[:8] if uses[stem] > 1 else ""
        corpus_set.add(stem + suffix, audio, place, **facts)
    return corpus_set


def _from_table(path: Path, options: PrepareOptions) -> dict[str, CorpusSet]:
    sheet = read_sheet(path, options.encoding, spaces_in_cells=True)
    path_column = _path_column(sheet, options)
    label_column = sheet.label_column(options)
    if label_column is None and sheet.width > 1 and not options.test_set:
        raise SpoofkitError(f"{path} has no column of bonafide and spoof labels. Name it with --label-column.")
    columns = {fact: sheet.headed([fact]) for fact in _FACT_HEADINGS}
    columns["talker"] = (
        sheet.named(options.speaker_column, "--speaker-column")
        if options.speaker_column
        else sheet.headed(["speaker", "speakerid", "spk", "talker"])
    )
    set_column = sheet.headed(["set", "split", "partition", "subset"])
    if set_column is None:
        set_column = next(iter(sheet.mostly(lambda cell: cell.lower() in _SET_NAMES)), None)

    entries: dict[str, list[_Entry]] = {}
    rows_of: dict[str, list[int]] = {}
    for index, row in enumerate(sheet.rows):
        name = _UNSPLIT if set_column is None else _SET_NAMES.get(row[set_column].lower())
        if name is None or not row[path_column]:
            raise SpoofkitError(
                f"{sheet.place(index)} lacks a file name, or its set is not train, dev or eval. Mend it."
            )
        facts = {fact: row[column] for fact, column in columns.items() if column is not None}
        text = (
            row[path_column].replace("\\", "/") if not (path.parent / row[path_column]).exists() else row[path_column]
        )
        entries.setdefault(name, []).append((text, _locate(text, path.parent), sheet.place(index), facts))
        rows_of.setdefault(name, []).append(index)
    for name, rows in rows_of.items():
        part = Sheet(path, sheet.headings, [sheet.rows[i] for i in rows], [sheet.line_numbers[i] for i in rows])
        if label_column is not None and (name != "eval" or any(part.column(label_column))):
            for (*_, facts), label in zip(entries[name], part.labels(label_column, options), strict=True):
                facts["label"] = label
    return {name: _as_set(name, listed) for name, listed in entries.items()}


def _path_column(sheet: Sheet, options: PrepareOptions) -> int:
    if options.path_column:
        return sheet.named(options.path_column, "--path-column")
    if (headed := sheet.headed(_PATH_HEADINGS)) is not None:
        return headed
    found = sheet.mostly(lambda cell: cell.lower().endswith(AUDIO_SUFFIXES))
    found = found or sheet.mostly(lambda cell: _locate(cell, sheet.path.parent).is_file())
    if len(found) != 1:
        raise SpoofkitError(f"cannot tell which column of {sheet.path} names the audio. Give --path-column.")
    return found[0]


def _locate(text: str, base: Path) -> Path:
    """A file relative to the table or else to the current folder, with or without its extension."""
    spellings = dict.fromkeys([text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)])
    candidates = (
        folder / (spelling + suffix)
        for suffix in ("", *AUDIO_SUFFIXES)
        for folder in (base, Path.cwd())
        for spelling in spellings
    )
    return next(filter(os.path.isfile, candidates), base / text)


def _from_kaldi(name: str, folder: Path) -> CorpusSet:
    data = DataDir(folder)
    data.audio()  # every utterance must have some
    corpus_set = CorpusSet(name, "custom", places=dict.fromkeys(data.table("wav.scp"), f"{folder}/wav.scp"))
    for table in data.table_names():
        if table == "segments" or (table.startswith("utt2") and table not in ("utt2num_frames", "utt2dur")):
            corpus_set.tables[table] = dict(zip(data.utterances, data.column(table), strict=True))
    if unlisted := sorted(data.table("segments" if data.has("segments") else "wav.scp").keys() - set(data.utterances)):
        raise SpoofkitError(
            f"{folder}/utt2spk has no line for {some(unlisted)}. Add them, or run utils/fix_data_dir.sh."
        )
    if data.has("utt2label"):
        labels = [BONAFIDE if genuine else SPOOF for genuine in data.is_bonafide()]
        corpus_set.tables["utt2label"] = dict(zip(data.utterances, labels, strict=True))
    if data.talkers() != data.utterances:
        corpus_set.tables["utt2talker"] = dict(zip(data.utterances, data.talkers(), strict=True))
    corpus_set.tables["utt2spk"] = {utterance: utterance for utterance in data.utterances}
    for recording, entry in data.table("wav.scp").items():
        # Kaldi's entries are relative to the current folder, and jobs run in another.
        if entry.endswith("|"):
            corpus_set.tables["wav.scp"][recording] = f"cd {shlex.quote(os.getcwd())} && {entry}"
        else:
            candidates = [base / entry for base in (Path.cwd(), folder, *folder.parents[:2])]
            corpus_set.tables["wav.scp"][recording] = str(next(filter(os.path.isfile, candidates), candidates[0]))
    return corpus_set
