"""The stamps and checkpoint fingerprints of format 1, so that what an earlier release finished is not done again.

Such a stamp lists the `cksum` of each input and output, and knows audio by the dates in its data directory's cache.
"""

import hashlib
import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from spoofkit.kaldi._datadir import AUDIO_CACHE, SHARED_FILES, recording_version
from spoofkit.kaldi._tables import read_table

_CHECKSUM = re.compile(r"(?<!\S)\d+ \d+(?!\S)")
_TABLES = ("wav.scp", "segments", "utt2spk", "utt2label", "feats.scp", AUDIO_CACHE, *SHARED_FILES)
_NOTHING = "4294967295 0"


def text_of(stamp: Path) -> str:
    text = stamp.read_text(errors="replace") if stamp.is_file() else ""
    return "" if text.startswith("{") else text


def _checksums(paths: Iterable[Path]) -> set[str]:
    listing = subprocess.run(["cksum", "--", "/dev/null", *filter(Path.is_file, paths)], capture_output=True).stdout
    return set(re.findall(r"^\d+ \d+", listing.decode(errors="replace"), re.MULTILINE)) - {_NOTHING}


def vouches(stamp: Path, file: Path) -> bool:
    return bool(text := text_of(stamp)) and all(each in text for each in _checksums([file]))


def _has_same_dates(data: Path) -> bool:
    if not (data / AUDIO_CACHE).is_file() or not (data / "wav.scp").is_file():
        return True
    known, entries = read_table(data / AUDIO_CACHE), read_table(data / "wav.scp")
    return all(known[name].startswith(recording_version(entries[name])) for name in known.keys() & entries.keys())


def holds(stamp: Path, opening: str, data: Sequence[Path], files: Sequence[Path], outputs: Sequence[Path]) -> bool:
    """Every checksum in it must still be that of a file of the step, and none of the step's results may be new."""
    if not (text := text_of(stamp)) or not text.startswith(opening):
        return False
    results = [path for path in outputs if path.suffix != ".ark"]
    if "stored or not" in text:  # the features were ours then
        results += [each / "feats.scp" for each in data if not vouches(each / ".feats.done", each / "feats.scp")]
    present = _checksums([*(each / name for each in data for name in _TABLES), *files, *results])
    unexplained = re.sub("|".join([_NOTHING, *present]), " ", text)
    wanted = [*_checksums(results), *(f"{path.stat().st_size} " for path in outputs if path.suffix == ".ark")]
    is_same = unexplained != text and not _CHECKSUM.search(unexplained) and all(each in text for each in wanted)
    return is_same and all(map(_has_same_dates, data))


def checkpoint_fingerprint(conf: str, extra: str, sets: Sequence[Path], with_features: bool) -> str:
    def of_data(data: Path) -> str:
        names = [name for name in _TABLES if (data / name).is_file() and (name != "feats.scp" or with_features)]
        parts = (name.encode() + (data / name).read_bytes() if name in names else b"-" for name in _TABLES)
        return hashlib.sha256(b"".join(parts)).hexdigest()

    return hashlib.sha256("\n".join([conf, extra, *map(of_data, sets)]).encode()).hexdigest()
