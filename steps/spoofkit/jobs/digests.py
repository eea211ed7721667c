"""Digests of content: of a file, and of all that a wav.scp or feats.scp points to. No path or date goes into them."""

import hashlib
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_text
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.kaldi.tables import read_table

# run.sh gives each run a name. Within a run the audio is looked at once, however many steps ask about it.
RUN_VARIABLE = "SPOOFKIT_RUN"
_MISSING = "missing"
_READER_THREADS = 4
_LARGE_FILE_BYTES = 1 << 24


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def digest_of(path: Path | str) -> str:
    """Return the file's SHA-256, or "" if there is no such file. A process hashes an unchanged large file once."""
    if not os.path.isfile(path):
        return ""
    status = os.stat(path)
    if status.st_size < _LARGE_FILE_BYTES:
        return _sha256(path)
    version = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return _sha256_of_version(path, version)


def _sha256(path: Path | str) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def _sha256_of_version(path: Path | str, version: tuple[int, ...]) -> str:
    return _sha256(path)


def _read(name: str) -> str:
    """A recording in our archives of audio counts alone, so that it does not matter which task wrote it."""
    path, offset = file_and_offset(name)
    if offset is None:
        return digest_of(path)[:32]
    with open(path, "rb") as stream:
        stream.seek(offset + 6)
        return hashlib.sha256(stream.read(int.from_bytes(stream.read(4), "little"))).hexdigest()[:32]


def _holds_our_audio(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as stream:
        return bool(re.match(rb"\S+ AUDIO\x04", stream.read(1024)))
    return False


def _home(folder: Path) -> Path:
    """The data directories of one work folder share their recordings."""
    folder = folder.absolute()
    return (folder.parent if folder.parent.name == "data" else folder) / ".digests"


def file_digests(names: list[str], folder: Path) -> list[str]:
    """`folder` keeps what was read, under each file's name, inode, size and date, which a move does not change."""
    known = {_MISSING: _MISSING}
    record = _home(folder) / "files"
    with suppress(OSError):
        known |= {line[:32]: line[33:] for line in record.read_text().splitlines() if len(line) == 65}

    def version(name: str) -> str:
        with suppress(OSError):
            status = os.stat(file_and_offset(name)[0])
            return fingerprint(os.path.basename(name), status.st_ino, status.st_size, status.st_mtime_ns)
        return _MISSING

    versions = list(map(version, names))
    if unread := {each: name for each, name in zip(versions, names, strict=True) if each not in known}:
        with ThreadPoolExecutor(_READER_THREADS) as pool:
            known |= dict(zip(unread, pool.map(_read, unread.values()), strict=True))
        with suppress(OSError):  # a folder that cannot be written is read again next time
            record.parent.mkdir(exist_ok=True)
            with open(record, "ab", buffering=0) as stream:
                stream.write("".join(f"\n{each} {known[each]}" for each in unread).encode())
    return [known[each] for each in versions]


def script_digest(path: Path, is_output: bool = False) -> str:
    """Of a table's keys and of what its entries hold. A command counts by its words, and by the files among them.

    An input whose files are gone keeps its last digest, since features and models may outlive their audio.
    """
    if not (text := digest_of(path)):
        return ""
    memo = _home(path.parent) / text[:32]
    run = os.environ.get(RUN_VARIABLE, "-")
    seen_in, _, seen = (memo.read_text() if memo.is_file() else "").partition(" ")
    if seen_in == run != "-" and not is_output:
        return seen
    is_ours = cache(_holds_our_audio)
    entries: list[tuple[str, list[str], list[str]]] = []  # the key, other words, and files
    for key, entry in sorted(read_table(path).items()):
        source = AudioSource.from_wav_scp(entry)
        if source.is_command:
            program, *words = (word.strip("'\"<") for word in entry[:-1].split() or [""])
            files = [word for word in words if os.path.isfile(word)]
            entries.append((key, [program, *(word for word in words if word not in files)], files))
        else:
            place, _, rows = entry.partition("[") if entry.endswith("]") else (source.location, "", "")
            rows += "" if source.channel is None else f"channel {source.channel}"
            file, offset = file_and_offset(place)
            is_alone = offset is None or is_ours(file)
            entries.append((key, [rows, "" if is_alone else str(offset)], [place if is_alone else file]))
    names = list(dict.fromkeys(file for _, _, files in entries for file in files))
    digests = dict(zip(names, file_digests(names, path.parent), strict=True))
    found = fingerprint([(key, words, list(map(digests.get, files))) for key, words, files in entries])
    if _MISSING in digests.values():
        return found if is_output else seen or found
    with suppress(OSError, SpoofkitError):
        write_text(memo, f"{run} {found}")
    return found
