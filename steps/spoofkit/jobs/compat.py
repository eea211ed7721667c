"""The stamps and checkpoint fingerprints of earlier releases, so that what they finished is not done again.

A stamp of format 1 is text. It lists the `cksum` of each input and output, and knows audio by the dates in its data
directory's cache. Later stamps are JSON, and up to 7d17e82 they knew a model by its model.json alone.
"""

import hashlib
import re
import subprocess
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.kaldi.datadir import AUDIO_CACHE, SHARED_FILES, recording_version
from spoofkit.kaldi.tables import read_table

_CHECKSUM = re.compile(r"(?<!\S)\d+ \d+(?!\S)")
_TABLES = ("wav.scp", "segments", "utt2spk", "utt2label", "feats.scp", AUDIO_CACHE, *SHARED_FILES)
_CHECKSUM_OF_NOTHING = "4294967295 0"


class EarlierStamp(NamedTuple):
    """How earlier releases stamped a piece of work, where that differs from today."""

    files: Sequence[Path] = ()  # format 1 has their checksums, in place of the settings and the models
    prefix: str = ""  # with which format 1's text begins
    input_digests: Callable[[], dict[str, Any]] | None = None  # as 7d17e82 recorded them


def format_1_text(stamp: Path) -> str:
    """Return the text of a stamp of format 1, or "" for any other."""
    text = stamp.read_text(errors="replace") if stamp.is_file() else ""
    return "" if text.startswith("{") else text


def _checksums(paths: Iterable[Path]) -> set[str]:
    listing = subprocess.run(["cksum", "--", "/dev/null", *filter(Path.is_file, paths)], capture_output=True).stdout
    return set(re.findall(r"^\d+ \d+", listing.decode(errors="replace"), re.MULTILINE)) - {_CHECKSUM_OF_NOTHING}


def format_1_stamp_lists(stamp: Path, file: Path) -> bool:
    """Tell whether the stamp is of format 1, and has the file's present checksum."""
    text = format_1_text(stamp)
    return bool(text) and all(checksum in text for checksum in _checksums([file]))


def _has_same_dates(data: Path) -> bool:
    if not (data / AUDIO_CACHE).is_file() or not (data / "wav.scp").is_file():
        return True
    cached = read_table(data / AUDIO_CACHE)
    entries = read_table(data / "wav.scp")
    return all(cached[name].startswith(recording_version(entries[name])) for name in cached.keys() & entries.keys())


def format_1_stamp_holds(
    stamp: Path, prefix: str, data_dirs: Sequence[Path], files: Sequence[Path], outputs: Sequence[Path]
) -> bool:
    """Tell whether every checksum in the stamp is still that of a file of the step, and no result of it is new."""
    text = format_1_text(stamp)
    if not text or not text.startswith(prefix):
        return False
    results = [path for path in outputs if path.suffix != ".ark"]
    if "stored or not" in text:  # the features were ours then
        for data in data_dirs:
            if not format_1_stamp_lists(data / ".feats.done", data / "feats.scp"):
                results.append(data / "feats.scp")

    tables = [data / name for data in data_dirs for name in _TABLES]
    present = _checksums([*tables, *files, *results])
    unexplained = re.sub("|".join([_CHECKSUM_OF_NOTHING, *present]), " ", text)
    if unexplained == text or _CHECKSUM.search(unexplained):
        return False

    archive_sizes = [f"{path.stat().st_size} " for path in outputs if path.suffix == ".ark"]
    lists_every_result = all(mark in text for mark in (*_checksums(results), *archive_sizes))
    return lists_every_result and all(map(_has_same_dates, data_dirs))


def format_1_checkpoint_fingerprint(conf: str, extra: str, data_dirs: Sequence[Path], with_features: bool) -> str:
    def hash_tables(data: Path) -> str:
        digest = hashlib.sha256()
        for name in _TABLES:
            is_counted = (data / name).is_file() and (name != "feats.scp" or with_features)
            digest.update(name.encode() + (data / name).read_bytes() if is_counted else b"-")
        return digest.hexdigest()

    return hashlib.sha256("\n".join([conf, extra, *map(hash_tables, data_dirs)]).encode()).hexdigest()
