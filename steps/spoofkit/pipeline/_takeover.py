"""Taking over a work folder that was moved or copied, or that an earlier release left."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from spoofkit.augment._augment_settings import STRESS_SET, CopyOptions
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import write_bytes
from spoofkit.base._own_files import update_files, written_files
from spoofkit.jobs._earlier_stamps import text_of
from spoofkit.jobs._stamps import FEATURES_STAMP, Stamp
from spoofkit.pipeline._plan import Plan
from spoofkit.pipeline._steps import finished_storage

_LOCATION = ".location"


def _valid_stamps_of_format_1(plan: Plan) -> list[Stamp]:
    if trials := plan.options.stress_trials:  # in a folder that was moved, eval's audio cannot be found yet
        plan.copies[STRESS_SET] = "eval", CopyOptions(stress_trials=trials)
    sets = (plan.archives(feature, name) for feature, names in plan.systems.worth_storing.items() for name in names)
    rows = (
        row
        for rows in plan.tables({each.name: finished_storage(each.paths[1]) for each in sets}).values()
        for row in rows
    )
    valid = []
    for row in rows:
        with suppress(SpoofkitError):  # it has no such system
            valid += [unit.stamp for unit in row.units() if unit.stamp.holds_in_format_1()]
    return valid


def _relocate(work: Path, earlier: bytes) -> None:
    """Kaldi's tables hold absolute paths. Those into the work folder follow it."""
    exists = cache(os.path.exists)

    def moved(found: re.Match[bytes]) -> bytes:
        path = os.fsencode(work) + found[2]
        return found[1] + path if exists(path) else found[0]

    entry = re.compile(rb"^(\S+ (?:[\d.]+ )?)" + re.escape(earlier) + rb"(/.*?)(?=(?::\d+)?$)", re.MULTILINE)
    for table in (*work.glob("data/*/*.scp"), *work.glob("feats/_audio/*/index.*")):
        content = entry.sub(moved, table.read_bytes())
        if table.name in written_files(table.parent):
            update_files(table.parent, {table.name: content})
        else:
            write_bytes(table, content)
    log.info(f"{work} was at {os.fsdecode(earlier)}; its tables now point here")


def take_over(plan: Plan) -> None:
    """Before stage 0, since the stamps of format 1 would not outlast a new path or date in any table."""
    location, old = plan.work / _LOCATION, list(filter(None, map(text_of, plan.data.glob(f"*/{FEATURES_STAMP}"))))
    stamps = _valid_stamps_of_format_1(plan) if old else []
    named = re.match(r"\w+ (/.*)/feats/[^/]+/[^/]+ \d", old[0]) if old else None
    earlier = location.read_bytes() if location.is_file() else os.fsencode(named[1] if named else plan.work)
    if earlier != os.fsencode(plan.work):
        _relocate(plan.work, earlier)
    write_bytes(location, os.fsencode(plan.work))
    for stamp in stamps:
        stamp.begin()
        stamp.finish()
