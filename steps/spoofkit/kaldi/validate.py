"""Checking a data directory, and fixing one."""

import math
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from spoofkit.base.atomic_dir import BACKUP, back_up
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.text import read_lines
from spoofkit.kaldi.datadir import DataDir, must_be_complete, recording_seconds, select, table_kind, write_data_dir
from spoofkit.kaldi.tables import Table, entries, invert
from spoofkit.kaldi.time_labels import RTTM, read_rttm_table, read_time_labels

_FIX = "Run utils/fix_data_dir.sh."


def validate(path: Path, required: Collection[str] = (), speaker_order: bool = True, non_print: bool = True) -> None:
    """Raise at the first fault. Changes nothing and opens no audio."""
    data = DataDir(path)
    for name in ("spk2utt", *required):
        # Labels take the place of a transcript in this field.
        if not data.has(name) and not (name == "text" and data.has("utt2label")):
            remedy = _FIX if name == "spk2utt" else f"Make it, or pass --no-{name.removesuffix('.scp')}."
            raise SpoofkitError(f"{path} has no {name}. {remedy}")
    for name in data.table_names():
        if name != RTTM:
            _check_form(path / name)
    utt2spk = data.table("utt2spk")
    _check_speakers(path, utt2spk, speaker_order)
    expected = {
        "utterance": set(data.utterances),
        "speaker": set(utt2spk.values()),
        "recording": {recording for recording, _, _ in data.segments()},
    }
    for name in data.table_names():
        keys = data.table(name).keys()
        wanted = expected[table_kind(name) or "utterance"]
        lacking = wanted - keys if must_be_complete(name) else set()
        if lacking or keys - wanted:
            fault = (
                f"lacks {summarise_list(sorted(lacking))}"
                if lacking
                else f"adds {summarise_list(sorted(keys - wanted))}"
            )
            raise SpoofkitError(f"{path / name} does not agree with utt2spk: it {fault}. {_FIX}")
        for key, value in data.table(name).items():
            if rule := _broken_rule(name, value):
                raise SpoofkitError(f"{path / name}: {key} has {value!r}. Write {rule}.")
    if {speaker: " ".join(names.split()) for speaker, names in data.table("spk2utt").items()} != invert(utt2spk):
        raise SpoofkitError(f"{path}/spk2utt is not the inverse of utt2spk. {_FIX}")
    transcripts = data.table("text") if data.has("text") and not non_print else {}
    for utterance, words in transcripts.items():
        if any(unicodedata.category(letter) == "Cc" and not letter.isspace() for letter in words):
            raise SpoofkitError(f"{path}/text: {utterance} has a control character. Remove it, or pass --non-print.")
    if data.has("utt2label"):
        data.is_bonafide()
    if data.has_time_labels:
        seconds = recording_seconds({name: data.table(name) for name in data.table_names()})
        for name, labelled in read_time_labels(path / RTTM).recordings.items():
            labelled.check_within(name, seconds[name])
    if len(expected["speaker"]) == 1:
        log.warning(f"{path} has only one speaker")


def _check_form(path: Path) -> None:
    lines = read_lines(path)
    if "".join(line + "\n" for line in lines).encode() != path.read_bytes():
        raise SpoofkitError(f"{path} is not plain UTF-8 with a Unix line end after every line. {_FIX}")
    previous = ""
    for number, line in enumerate(lines, 1):
        if not line.strip():
            raise SpoofkitError(f"{path} line {number} is empty. {_FIX}")
        key = line.split(None, 1)[0]
        if key <= previous:
            raise SpoofkitError(f"{path} line {number}: {key} is repeated or out of order. {_FIX}")
        previous = key


def _check_speakers(path: Path, utt2spk: Table, in_order: bool) -> None:
    previous = ""
    for utterance, speaker in sorted(utt2spk.items()):
        if len(speaker.split()) != 1:
            raise SpoofkitError(f"{path}/utt2spk: {utterance} has more than two fields. Give it one speaker.")
        if in_order and speaker < previous:
            remedy = "Start each id with its speaker"
            if previous.startswith(speaker) and utterance.startswith(speaker):
                remedy = (
                    f"The speaker {speaker} is the start of {previous}, and {utterance[len(speaker) :][:1]!r} sorts "
                    f"after {previous[len(speaker)]!r}. Join speaker and id with '-', pad the speakers to one length"
                )
            raise SpoofkitError(
                f"{path}/utt2spk is not in speaker order at {utterance}. {remedy}, "
                "or map each utterance to itself and put the speakers in utt2talker."
            )
        previous = speaker


def _broken_rule(name: str, value: str) -> str:
    if name in ("utt2dur", "reco2dur"):
        try:
            valid = 0 < float(value) < math.inf
        except ValueError:
            valid = False
        return "" if valid else "a positive number of seconds"
    if name == "utt2num_frames" and not (value.isdecimal() and int(value) > 0):
        return "a positive whole number"
    if name == "spk2gender" and value not in ("m", "f"):
        return "m or f"
    if name == "wav.scp" and value.startswith("~"):
        return "the path in full, without a tilde"
    if name == "segments" and value.endswith(" -1"):
        return "the end in seconds"
    return ""


def fix(path: Path, utterance_files: Collection[str] = (), speaker_files: Collection[str] = ()) -> None:
    """Sort, drop repeated keys, and keep the utterances that are complete. The old files go to .backup."""
    tables = _read_all(path, [*utterance_files, *speaker_files])
    kept, dropped = _select_complete(path, tables)
    fixed = select(tables, kept, speaker_files)
    _check_speakers(path, fixed["utt2spk"], in_order=True)
    for name in (*tables, "spk2utt"):
        if (path / name).exists():
            back_up(path / name)
    write_data_dir(path, fixed)
    log.info(f"kept {len(kept)} of {len(kept) + dropped} utterances; the old files are in {path / BACKUP}")


def drop_incomplete(path: Path) -> None:
    """For a directory that was just written, and so needs neither sorting nor a backup."""
    tables = _read_all(path, ())
    kept, dropped = _select_complete(path, tables)
    if dropped:
        write_data_dir(path, select(tables, kept))


def _read_all(path: Path, extra_files: Collection[str]) -> dict[str, Table]:
    names = [*DataDir(path).table_names(), *(name for name in extra_files if (path / name).is_file())]
    tables = {name: _read_first_of_each_key(path / name) for name in names if name not in ("spk2utt", RTTM)}
    if RTTM in names:
        tables[RTTM] = read_rttm_table(path / RTTM, recording_seconds(tables))
    return tables


def _select_complete(path: Path, tables: dict[str, Table]) -> tuple[list[str], int]:
    """The utterances that stay, and the number of the others, which are named."""
    deciding = {name: table for name, table in tables.items() if must_be_complete(name)}
    listed = set().union(*(table for name, table in deciding.items() if table_kind(name) == "utterance"))
    by_fault: dict[str, list[str]] = {}
    for utterance in sorted(listed):
        by_fault.setdefault(_reason_to_drop(utterance, deciding), []).append(utterance)
    if not (kept := by_fault.pop("", [])):
        raise SpoofkitError(f"no utterance of {path} is in all of {', '.join(deciding)}. Check that their ids agree.")
    for fault, names in by_fault.items():
        log.warning(f"dropped {summarise_list(names)}, {fault}")
    return kept, len(listed) - len(kept)


def _read_first_of_each_key(path: Path) -> Table:
    table: Table = {}
    for number, key, value in entries(read_lines(path), path, need_value=path.name != "text"):
        if table.setdefault(key, value) != value:
            log.warning(f"{path} line {number}: {key} is repeated with another value; keeping the first")
    return table


def _reason_to_drop(utterance: str, tables: dict[str, Table]) -> str:
    """Why the utterance must go, if it must."""
    segment = tables.get("segments", {}).get(utterance, utterance).split()
    keys = {"utterance": utterance, "recording": segment[0], "speaker": tables["utt2spk"].get(utterance)}
    for name, table in tables.items():
        if keys[table_kind(name) or "utterance"] not in table:
            return f"which {name} lacks"
    lengths = [tables[name][utterance] for name in ("utt2dur", "utt2num_frames") if name in tables]
    with suppress(ValueError):  # the validator names what is no number
        if any(float(length) <= 0 for length in lengths) or (segment[2:] and float(segment[1]) == float(segment[2])):
            return "of no duration"
    return ""
