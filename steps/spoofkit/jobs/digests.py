"""Digests of content: of a file, and of all that a wav.scp or feats.scp points to. No path or date goes into them."""

import hashlib
import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_text
from spoofkit.jobs.shell_words import words_and_files
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.kaldi.tables import read_table

# run.sh gives each run a name. Within a run the audio is looked at once, however many steps ask about it.
RUN_VARIABLE = "SPOOFKIT_RUN"
_MISSING = "missing"

_NO_RUN = "-"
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
    """Hash a file, or one recording in our archives of audio, so that it does not matter which task wrote it."""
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


def cache_folder(folder: Path) -> Path:
    """Return the folder of remembered digests. The data directories of one work folder share it."""
    folder = folder.absolute()
    return (folder.parent if folder.parent.name == "data" else folder) / ".digests"


def _file_version(name: str) -> str:
    """Hash what tells one state of a file from another, and stays when its folder is moved.

    An unpacked archive can repeat the name, the inode, the size and the date, but not the time of the last change.
    """
    with suppress(OSError):
        status = os.stat(file_and_offset(name)[0])
        times = status.st_mtime_ns, status.st_ctime_ns
        return fingerprint(os.path.basename(name), status.st_ino, status.st_size, *times)
    return _MISSING


def remembered(
    folder: Path, kind: str, keys: list[str], names: list[str], compute: Callable[[list[str]], list[str]]
) -> list[str]:
    """Return the digest of each name. The cache of `folder` holds them by their keys, so each is computed once."""
    record = cache_folder(folder) / kind
    known: dict[str, str] = {}
    with suppress(OSError):
        lines = record.read_text().split()
        known = {key: digest.removesuffix(";") for key, digest in pairwise(lines) if digest.endswith(";")}
    if unknown := {key: name for key, name in zip(keys, names, strict=True) if key not in known}:
        known |= dict(zip(unknown, compute(list(unknown.values())), strict=True))
        # The semicolon shows that a line was written whole.
        lines = [f"\n{key} {known[key]};" for key in unknown if known[key] not in ("", _MISSING)]
        with suppress(OSError):  # a folder that cannot be written is read again next time
            record.parent.mkdir(exist_ok=True)
            with open(record, "ab", buffering=0) as stream:
                stream.write("".join(lines).encode())
    return [known[key] for key in keys]


def _read_all(names: list[str]) -> list[str]:
    with ThreadPoolExecutor(_READER_THREADS) as pool:
        return list(pool.map(lambda name: _MISSING if _file_version(name) == _MISSING else _read(name), names))


def file_digests(names: list[str], folder: Path) -> list[str]:
    """Return the digest of each file's content. `folder` remembers them, so that a file is read only once."""
    return remembered(folder, "files", list(map(_file_version, names)), names, _read_all)


def _split_entry(entry: str, is_our_archive: Callable[[str], bool]) -> tuple[list[str], list[str]]:
    """Split an entry of an scp file into the files that it reads, and its other words."""
    source = AudioSource.from_wav_scp(entry)
    if source.is_command:
        return words_and_files(entry[:-1])

    location = source.location
    selection = ""
    if entry.endswith("]"):  # a range of a matrix
        location, _, selection = entry.partition("[")
    if source.channel is not None:
        selection += f"channel {source.channel}"
    file, offset = file_and_offset(location)
    if offset is None or is_our_archive(file):
        return [selection, ""], [location]
    return [selection, str(offset)], [file]


def _hashed_entries(path: Path) -> list[tuple[str, list[str], list[str]]]:
    """Return each key of an scp file, with its entry's words and the digests of the files that it reads."""
    is_our_archive = cache(_holds_our_audio)
    entries = [(key, *_split_entry(entry, is_our_archive)) for key, entry in sorted(read_table(path).items())]
    names = list(dict.fromkeys(file for _, _, files in entries for file in files))
    digests = dict(zip(names, file_digests(names, path.parent), strict=True))
    return [(key, words, [digests[file] for file in files]) for key, words, files in entries]


def entry_digests(path: Path) -> dict[str, str]:
    """Return a digest of what each entry of an scp file holds. One whose file is gone is unlike every other."""
    entries = _hashed_entries(path)
    return {
        key: fingerprint(words, digests, _MISSING in digests and (str(path), key)) for key, words, digests in entries
    }


def script_digest(path: Path, is_output: bool = False) -> str:
    """Hash an scp file's keys and what its entries hold. A command counts by its words and the files among them.

    An input whose files are gone keeps its last digest, since features and models may outlive their audio.
    """
    text_digest = digest_of(path)
    if not text_digest:
        return ""
    memo = cache_folder(path.parent) / text_digest[:32]
    run = os.environ.get(RUN_VARIABLE, _NO_RUN)
    last_run, _, last_digest = (memo.read_text() if memo.is_file() else "").partition(" ")
    if run != _NO_RUN and last_run == run and not is_output:
        return last_digest

    entries = _hashed_entries(path)
    digest = fingerprint(entries)
    if any(_MISSING in digests for _, _, digests in entries):
        return digest if is_output else last_digest or digest
    with suppress(OSError, SpoofkitError):
        write_text(memo, f"{run} {digest}")
    return digest
