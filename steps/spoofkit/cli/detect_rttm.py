"""The file of `detect --rttm`: the passages of each recording, in a form that stage 0 and compute_metrics.py read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

from spoofkit.base.atomic_dir import BACKUP, back_up
from spoofkit.base.console import log
from spoofkit.base.files import write_bytes
from spoofkit.detection.answer import Detection
from spoofkit.kaldi.time_labels import Stretch, rttm_line
from spoofkit.sheets.labels import safe_id


def _ids(files: Sequence[str], listed_ids: Iterable[str]) -> dict[str, str]:
    """A recording goes by its id in a wav.scp, or else its file's name, or where several share that, its path."""
    ids = {file: safe_id(PurePath(file).name) for file in files} | {name: name for name in listed_ids}
    for longer in (lambda number, file: safe_id(file), lambda number, file: f"{safe_id(file)}-{number}"):
        counts = Counter(ids.values())
        ids = {file: longer(number, file) if counts[ids[file]] > 1 else ids[file] for number, file in enumerate(ids, 1)}
    return ids


def write_rttm(path: Path, answers: Iterable[Detection], files: Sequence[str], listed_ids: Iterable[str]) -> None:
    ids = _ids(files, listed_ids)
    lines = dict.fromkeys(
        rttm_line(ids[answer.file], Stretch(start, end, is_bonafide=False), answer.channel or 0)
        for answer in answers
        for start, end in answer.passages or ()
    )
    content = "".join(lines).encode()
    if path.is_file() and path.read_bytes() not in (b"", content) and back_up(path):
        log.info(f"a copy of the earlier {path} is in {path.parent / BACKUP}")
    write_bytes(path, content)
