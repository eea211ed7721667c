"""Columns that say which part of a recording a row is about."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.sheets.sheets import Sheet

Span = tuple[float, float]  # in seconds; the end may be infinite
_UNITS = {"seconds": "s|sec|secs|second|seconds", "milliseconds": "ms|msec|millis|milliseconds", "samples": "samples?"}
_OVERSHOOT_SECONDS = 0.5
_CHECKED_ROWS = 200


def _column(sheet: Sheet, names: str) -> tuple[int | None, str]:
    """Return the index of the column with one of these names, and the unit if its heading names one."""
    for index, heading in enumerate(sheet.headings):
        for unit, spellings in {"": "", **_UNITS}.items():
            if re.fullmatch(f"(seg|segment|clip|t|time)?({names})(time)?({spellings})", heading):
                return index, unit
    return None, ""


def _number(cell: str) -> float | None:
    """Parse a number, or a time such as 1:02.5. An empty cell gives NaN, and other text None."""
    if re.fullmatch(r"(\d+:){0,2}\d*[.,]?\d+([eE][-+]?\d+)?", cell):
        return sum(float(part.replace(",", ".")) * 60**place for place, part in enumerate(reversed(cell.split(":"))))
    return math.nan if cell in ("", "-", "-1") else None


def read_spans(sheet: Sheet, audio: Sequence[str], stated_unit: str, warn: bool) -> tuple[list[Span], list[int], str]:
    """Return each row's span, the columns that gave them, and their unit. Without such columns, no spans."""
    first, unit = _column(sheet, "start|begin|onset")
    last, last_unit = _column(sheet, "stop|end")
    offset = _column(sheet, "offset")[0]
    length = _column(sheet, "duration|dur|length")[0]
    if first is None:  # offset and duration
        first = offset
    elif last is None:  # onset and offset
        last = offset
    if first is None and last is None:
        return [], [], ""
    used = [index for index in (first, length if last is None else last) if index is not None]
    if not set(used) <= set(sheet.columns_matching(lambda cell: _number(cell) is not None)):
        return [], [], ""  # dates, perhaps

    def numbers(index: int | None, default: float) -> list[float]:
        values: list[float | None]
        values = [math.nan] * len(sheet.rows) if index is None else list(map(_number, sheet.column(index)))
        if index is not None and None in values:
            place = sheet.place(values.index(None))
            raise SpoofkitError(f"{place}: the column {sheet.title(index)} holds no time. Fix the line.")
        return [default if value is None or math.isnan(value) else value for value in values]

    starts = numbers(first, 0.0)
    ends = numbers(last, math.inf) if last is not None else list(map(float.__add__, starts, numbers(length, math.inf)))
    # A manifest leaves out the offset of a whole recording, and still gives its duration.
    may_lack_start = first is None or (first == offset and last is None)
    empty = [] if first is None else [row for row, start in enumerate(numbers(first, -1.0)) if start < 0]
    if lacking := [row for row in empty if ends[row] < math.inf and not may_lack_start]:
        raise SpoofkitError(
            f"{sheet.place(lacking[0])}: the part has an end, but its start is empty. Give the start, which may be 0."
        )
    for rows, what in ((empty, "start"), ([row for row, end in enumerate(ends) if end == math.inf], "end")):
        if rows and warn:
            log.warning(f"{len(rows)} rows give no {what}, as {sheet.place(rows[0])}; they take the recording's {what}")
    if not any(starts) and min(ends) == math.inf:
        return [], used, ""
    if backwards := [row for row, (start, end) in enumerate(zip(starts, ends, strict=True)) if end <= start]:
        raise SpoofkitError(f"{sheet.place(backwards[0])}: the part does not end after it starts. Fix the line.")
    unit = (stated_unit if stated_unit != "auto" else "") or unit or last_unit
    durations = numbers(length, 0.0) if last is not None and length in sheet.columns_matching(_number) else []
    headers = _Headers()
    unit = unit or _fitting_unit(sheet, [headers.of(file) for file in audio[:_CHECKED_ROWS]], starts, ends, durations)
    scales = [_per_second(unit, headers.of(file)[0] if unit == "samples" else 0) for file in audio]
    return [(start / scale, end / scale) for start, end, scale in zip(starts, ends, scales, strict=True)], used, unit


class _Headers(dict[str, tuple[int, float]]):
    def of(self, file: str) -> tuple[int, float]:
        """The rate and the seconds. Stage 0 will report a file that cannot be read, so any do for that."""
        from spoofkit.audio.reader import probe

        if file not in self:
            self[file] = (16000, math.inf)
            with suppress(UnreadableAudio):
                self[file] = probe(AudioSource(file), lambda warning: None)[:2]
        return self[file]


def _per_second(unit: str, rate: int) -> int:
    return {"seconds": 1, "milliseconds": 1000}.get(unit, rate)


def _fitting_unit(
    sheet: Sheet, headers: list[tuple[int, float]], starts: list[float], ends: list[float], durations: list[float]
) -> str:
    """Return the coarsest unit in which the parts lie within their recordings. Durations settle it."""
    rows = [(*header, start, end) for header, start, end in zip(headers, starts, ends, strict=False)]

    def share_inside(unit: str) -> float:
        reaches = ((start if end == math.inf else end) / _per_second(unit, rate) for rate, _, start, end in rows)
        return sum(reach <= row[1] + _OVERSHOOT_SECONDS for reach, row in zip(reaches, rows, strict=True)) / len(rows)

    has_fractions = any(time % 1 for time in (*starts, *ends) if time < math.inf)
    # One wrong row must be reported as such, and not change the unit of all.
    fitting = [unit for unit in _UNITS if share_inside(unit) > (0 if has_fractions and unit == "seconds" else 0.5)]
    for unit in fitting:
        lengths = [(end - start) / _per_second(unit, rate) for rate, _, start, end in rows]
        errors = [abs(length - duration) for length, duration in zip(lengths, durations, strict=False)]
        if errors and all(error < 0.02 for error in errors):
            return unit
    if not fitting:
        raise SpoofkitError(
            f"the starts and ends in {sheet.path} lie beyond the recordings, as seconds, as milliseconds and as "
            "samples. Fix them, or name their unit with --time-unit."
        )
    return fitting[0]
