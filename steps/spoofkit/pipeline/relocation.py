"""Taking over a work folder that was moved or copied."""

import os
import re
from functools import cache
from pathlib import Path

from spoofkit.base.atomic_dir import update_files, written_files
from spoofkit.base.console import log
from spoofkit.base.files import write_bytes

LOCATION = ".location"  # in a work folder: where it lay at its last run


def _relocate(work: Path, earlier_location: bytes) -> None:
    """Point the absolute paths in Kaldi's tables from the work folder's earlier location to its present one."""
    exists = cache(os.path.exists)
    entry = re.compile(
        rb"^(?P<key>\S+ (?:[\d.]+ )?)" + re.escape(earlier_location) + rb"(?P<path>/.*?)(?=(?::\d+)?$)", re.MULTILINE
    )

    def relocate_entry(match: re.Match[bytes]) -> bytes:
        path = os.fsencode(work) + match["path"]
        return match["key"] + path if exists(path) else match[0]

    for table in (*work.glob("data/*/*.scp"), *work.glob("feats/_audio/*/index.*")):
        content = entry.sub(relocate_entry, table.read_bytes())
        if table.name in written_files(table.parent):
            update_files(table.parent, {table.name: content})
        else:
            write_bytes(table, content)
    log.info(f"{work} was at {os.fsdecode(earlier_location)}; its tables now point here")


def follow_move(work: Path) -> None:
    record = work / LOCATION
    if record.is_file() and record.read_bytes() != os.fsencode(work):
        _relocate(work, record.read_bytes())
    write_bytes(record, os.fsencode(work))
