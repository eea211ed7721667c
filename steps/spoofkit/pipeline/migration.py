"""Taking over a work folder that was moved or copied, or that an earlier release left."""

import os
import re
from functools import cache
from pathlib import Path

from spoofkit.base.atomic_dir import update_files, written_files
from spoofkit.base.console import log
from spoofkit.base.files import write_bytes
from spoofkit.pipeline.compat import format_1_location, valid_format_1_stamps
from spoofkit.pipeline.plan import Plan

_LOCATION = ".location"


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


def migrate(plan: Plan) -> None:
    """Follow a move, and rewrite the stamps of format 1. Call it before stage 0, which would invalidate those."""
    here = os.fsencode(plan.work)
    record = plan.work / _LOCATION
    earlier_location = record.read_bytes() if record.is_file() else format_1_location(plan) or here
    stamps = valid_format_1_stamps(plan)
    if earlier_location != here:
        _relocate(plan.work, earlier_location)
    write_bytes(record, here)
    for stamp in stamps:
        stamp.record()
