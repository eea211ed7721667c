"""Checking that a set's recordings are there and can be read."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.console import log, progress
from spoofkit.base.errors import QualityWarning, SpoofkitError, UnreadableAudio, summarise_list
from spoofkit.corpora.corpus import CorpusSet, PrepareOptions
from spoofkit.kaldi.datadir import AUDIO_CACHE, AudioSource, recording_version
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.kaldi.tables import Table, read_table, write_table

_WORTH_WORKERS = 2000
_MOST_SHOWN = 20
_MOST_CHANNEL_CHECKS = 50  # of a set, to tell whether its channels differ
DECODED = ".decoded"  # a copy of AUDIO_CACHE that was made by reading all the audio, not its headers alone


class AudioCheck(NamedTuple):
    audio: Table  # by recording: a word that changes when it does, its rate and its seconds
    faults: Table  # why each of the others cannot be used
    is_whole: bool


def check_recordings(
    corpus_set: CorpusSet, caches: Sequence[Path], options: PrepareOptions, mixes_channels: bool = True
) -> AudioCheck:
    """Probe each recording of a set. `caches` are data directories that may hold an earlier check."""
    recordings = corpus_set.tables.get("wav.scp", {})
    if not recordings and not corpus_set.unusable:
        return AudioCheck({}, {}, False)  # it has features alone
    versions = {name: version for name, entry in recordings.items() if (version := recording_version(entry))}
    absent = [name for name in recordings if name not in versions]
    if absent and not (options.allow_missing and versions):
        raise SpoofkitError(_why_absent(corpus_set, absent))

    # Where the user expects bad files, one that is cut short or silent must not stop a later stage instead.
    expects_bad_files = options.allow_missing and corpus_set.corpus == "custom"
    whole = options.check_audio == "whole" or (options.check_audio == "auto" and expects_bad_files)
    known: Table = {}
    cache_name = DECODED if whole else AUDIO_CACHE
    for folder in caches:
        if (folder / cache_name).exists():
            known |= _still_current(folder / cache_name, recordings)
    audio = {name: known[name] for name, version in versions.items() if known.get(name, "").startswith(version)}
    pending = [name for name in versions if name not in audio]
    step = len(pending) // _MOST_CHANNEL_CHECKS + 1
    tasks = ((recordings[name], whole, number % step == 0) for number, name in enumerate(pending))
    results: Iterable[tuple[str, list[str]]] = starmap(_probe, tasks)
    if options.nj > 1 and len(pending) > _WORTH_WORKERS:
        from joblib import Parallel, delayed

        results = Parallel(options.nj, return_as="generator")(starmap(delayed(_probe), tasks))
    faults = dict(corpus_set.unusable)
    warnings = []
    for name, (rate_and_seconds, messages) in zip(
        pending, progress(results, "reading the audio", len(pending)), strict=True
    ):
        if rate_and_seconds:
            audio[name] = f"{versions[name]} {rate_and_seconds}"
            warnings += messages
        else:
            faults[name] = messages[0]
    if faults and not (options.allow_missing and audio):
        remedy = "\nMend them, or pass --allow-missing to go on without them." if audio else ""
        shown = "".join(f"\n  {name}: {fault}" for name, fault in list(faults.items())[:_MOST_SHOWN])
        raise SpoofkitError(f"{len(faults)} recordings cannot be used:{shown}{remedy}")
    _log_warnings(faults, [words for words in warnings if mixes_channels or not isinstance(words, QualityWarning)])
    return AudioCheck(audio, faults | {name: f"there is no file {recordings[name]}" for name in absent}, whole)


def _still_current(cache: Path, recordings: Table) -> Table:
    """Read an earlier check, without the files that have been written since. An archive can restore their dates."""
    checked_at = cache.stat().st_mtime_ns

    def is_current(entry: str) -> bool:
        source = AudioSource.from_wav_scp(entry)
        with suppress(OSError):
            return source.is_command or os.stat(file_and_offset(source.location)[0]).st_ctime_ns <= checked_at
        return False

    return {name: facts for name, facts in read_table(cache).items() if is_current(recordings.get(name, ""))}


def record_check(folder: Path, audio: Table, is_whole: bool) -> None:
    names = (AUDIO_CACHE, DECODED) if is_whole else (AUDIO_CACHE,)
    for name in names:
        write_table(folder / name, audio)
        os.utime(folder / name)  # the time of the check, even if it found nothing new


def _log_warnings(faults: Table, warnings: list[str]) -> None:
    lines = [f"leaving out {name}: {fault}" for name, fault in faults.items()]
    lines += [warning for warning in warnings if not isinstance(warning, QualityWarning)]
    mixed_channels = [warning for warning in warnings if isinstance(warning, QualityWarning)]
    if len(mixed_channels) > 1:
        lines.append(f"{mixed_channels[0]} Others are like it.")
    else:
        lines += mixed_channels
    for line in lines[:_MOST_SHOWN]:
        log.warning(line)
    if len(lines) > _MOST_SHOWN:
        log.warning(f"and {len(lines) - _MOST_SHOWN} more warnings of this kind")


def _why_absent(corpus_set: CorpusSet, absent: list[str]) -> str:
    recordings = corpus_set.tables["wav.scp"]
    path = Path(AudioSource.from_wav_scp(recordings[absent[0]]).location)
    is_own = corpus_set.corpus == "custom"
    neighbours = os.listdir(path.parent) if path.parent.is_dir() else []
    if path.is_symlink():
        remedy = f"It is a link to {os.readlink(path)}, which is gone. Fix the link"
    elif twins := [name for name in neighbours if name.lower().startswith(path.stem.lower() + ".")]:
        remedy = f"There is a {twins[0]}, so check the spelling"
    elif len(absent) < len(recordings):
        remedy = "Put them there" if is_own else "Unpack the rest of the corpus"
    elif is_own:
        remedy = "Check the paths; for a table, name the folder that holds the audio with --audio-dir"
    elif not neighbours:
        remedy = f"{path.parent} is absent or empty. Unpack the audio there"
    else:
        remedy = (
            f"That folder holds {summarise_list(sorted(neighbours), 2)}. Use the protocol that belongs to this audio"
        )
    otherwise = ", or pass --allow-missing to go on without them" if len(absent) < len(recordings) else ""
    return (
        f"{corpus_set.places[absent[0]]} names {absent[0]}, but there is no file {path}. "
        f"{len(absent)} of {len(recordings)} are missing: {summarise_list(absent)}. {remedy}{otherwise}."
    )


def _probe(entry: str, whole: bool, check_channels: bool) -> tuple[str, list[str]]:
    """Return the rate and the seconds as text, with any warnings; or "" with the fault."""
    from spoofkit.audio.reader import probe  # imports NumPy, which a run with nothing to do never needs

    warnings: list[str] = []
    try:
        header = probe(AudioSource.from_wav_scp(entry), warnings.append, whole, check_channels)
    except UnreadableAudio as error:
        return "", [str(error)]
    return f"{header.rate} {header.seconds!r}", warnings
