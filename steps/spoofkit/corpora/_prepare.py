"""From a corpus's sets to checked data directories."""

import hashlib
import importlib
import os
import re
from collections import Counter
from pathlib import Path

from spoofkit._console import log, progress
from spoofkit._errors import SpoofkitError, some
from spoofkit._files import write_text
from spoofkit.corpora._corpus import CorpusSet, PrepareOptions
from spoofkit.kaldi._datadir import AUDIO_CACHE, AudioSource, parse_segment, select, write_data_dir
from spoofkit.kaldi._labels import BONAFIDE, SPOOF
from spoofkit.kaldi._tables import Table, read_table, write_table

_WIDEBAND_RATE = 16000
_WORTH_WORKERS = 2000


def kinds() -> list[str]:
    modules = Path(__file__).parent.glob("_*.py")
    return sorted(path.stem[1:] for path in modules if re.search(r"^def prepare\(", path.read_text(), re.MULTILINE))


def prepare_corpus(kind: str, source: Path, data_root: Path, options: PrepareOptions) -> None:
    if kind not in kinds():
        raise SpoofkitError(f"{kind} is not a kind of corpus. Choose from {', '.join(kinds())}.")
    module = importlib.import_module(f"spoofkit.corpora._{kind}")
    sets: list[CorpusSet] = module.prepare(Path(os.path.abspath(source)), data_root.absolute(), options)
    if options.test_set:
        sets = sets[-1:]
        sets[0].name = options.test_set
    versions = [_versions(corpus_set, options.allow_missing) for corpus_set in sets]
    for corpus_set, present in zip(sets, versions, strict=True):
        _write_set(corpus_set, present, data_root / corpus_set.name, options.nj)


def _versions(corpus_set: CorpusSet, allow_missing: bool) -> Table:
    """For each recording that exists, a word that changes when the recording does."""
    recordings = corpus_set.tables["wav.scp"]
    versions, missing = {}, []
    for recording, entry in recordings.items():
        try:
            status = None if entry.endswith("|") else os.stat(entry)
        except (FileNotFoundError, NotADirectoryError):
            missing.append(recording)
            continue
        facts = f"{entry} {status.st_size} {status.st_mtime_ns}" if status else entry
        versions[recording] = hashlib.sha256(facts.encode()).hexdigest()[:16]
    if missing and not (allow_missing and versions):
        others = f" {len(missing)} of {len(recordings)} are missing: {some(missing)}."
        remedy = ", or pass --allow-missing to go on without them" if versions else ""
        raise SpoofkitError(
            f"{corpus_set.places[missing[0]]} names {missing[0]}, but there is no file {recordings[missing[0]]}."
            f"{others} Check the path or unpack the corpus again{remedy}."
        )
    return versions


def _write_set(corpus_set: CorpusSet, versions: Table, folder: Path, jobs: int) -> None:
    tables = dict(corpus_set.tables)
    spans = {
        utterance: parse_segment(
            folder / "segments", utterance, tables.get("segments", {}).get(utterance, f"{utterance} 0 -1")
        )
        for utterance in tables["utt2spk"]
    }
    missing = [utterance for utterance, span in spans.items() if span[0] not in versions]
    tables = select(tables, (utterance for utterance, span in spans.items() if span[0] in versions))
    audio = _probe_all(tables["wav.scp"], versions, folder / AUDIO_CACHE, jobs)
    seconds = {recording: float(facts.split()[2]) for recording, facts in audio.items()}
    tables["utt2dur"] = {}
    for utterance in tables["utt2spk"]:
        recording, start, end = spans[utterance]
        if start >= seconds[recording]:
            raise SpoofkitError(f"the segment {utterance} starts after the end of {recording}. Mend the segments file.")
        tables["utt2dur"][utterance] = f"{min(end, seconds[recording]) - start:.4f}"

    # Changes made by hand to the directory last until the corpus or the options change.
    digest = hashlib.sha256(repr((sorted(tables.items()), corpus_set.asv_scores, missing)).encode()).hexdigest()
    marker = folder / ".prepared"
    if not (marker.exists() and marker.read_text() == digest and all((folder / name).exists() for name in tables)):
        marker.unlink(missing_ok=True)
        write_data_dir(folder, tables)
        extras = {"corpus": corpus_set.corpus + "\n", "asv_scores": corpus_set.asv_scores}
        for name, text in {**extras, "missing": "".join(f"{utterance}\n" for utterance in missing)}.items():
            write_text(folder / name, text) if text else (folder / name).unlink(missing_ok=True)
        write_text(marker, digest)
    write_table(folder / AUDIO_CACHE, audio)

    counts = Counter(tables.get("utt2label", {}).values())
    classes = f"{counts[BONAFIDE]} bona fide, {counts[SPOOF]} spoofed" if counts else "unlabelled"
    log.info(f"{corpus_set.name}: {len(tables['utt2spk'])} utterances ({classes})")
    if missing:
        log.warning(f"{corpus_set.name} lacks the audio of {len(missing)} trials; they are listed in {folder}/missing")
    if narrow := [recording for recording, facts in audio.items() if int(facts.split()[1]) < _WIDEBAND_RATE]:
        log.warning(
            f"{len(narrow)} recordings have less bandwidth than 16 kHz audio, which can skew scores: {some(narrow)}"
        )


def _probe_all(recordings: Table, versions: Table, cache_path: Path, jobs: int) -> Table:
    cache = read_table(cache_path) if cache_path.exists() else {}
    audio = {name: cache[name] for name in recordings if cache.get(name, "").startswith(versions[name])}
    pending = [name for name in recordings if name not in audio]
    results = (_probe(recordings[name]) for name in pending)
    if jobs > 1 and len(pending) > _WORTH_WORKERS:
        from joblib import Parallel, delayed

        results = Parallel(jobs, return_as="generator")(delayed(_probe)(recordings[name]) for name in pending)
    faults = []
    for name, result in zip(pending, progress(results, "reading audio headers", len(pending)), strict=True):
        if isinstance(result, SpoofkitError):
            faults.append(f"{name}: {result}")
        else:
            audio[name] = f"{versions[name]} {result}"
    if faults:
        raise SpoofkitError(f"{len(faults)} recordings cannot be used:\n  " + "\n  ".join(faults[:20]))
    return audio


def _probe(entry: str) -> str | SpoofkitError:
    from spoofkit.audio._reader import probe  # imports NumPy, which a run with nothing to do never needs

    try:
        header = probe(AudioSource.from_wav_scp(entry))
    except SpoofkitError as error:
        return error
    return f"{header.rate} {header.seconds!r}"
