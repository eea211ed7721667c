"""Reading the logs of running and finished tasks."""

import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from spoofkit.base.console import PROGRESS_LINE, log
from spoofkit.jobs.request import Request

_FOOTER = re.compile(r"^# (?:Ended \(code (\d+)|Finished at .* with status (\d+))", re.MULTILINE)
_WARNING = re.compile(rb"^[^\s:]+: warning: .*", re.MULTILINE)
# torchrun ends with a long traceback of its own, which never holds the cause.
_TORCHRUN_SUMMARY = re.compile(r"^E\d{4} [^\n]*\] (failed \(exitcode: -?\d+\)).*^={20,}\n", re.MULTILINE | re.DOTALL)
_TORCHRUN_NOTE = re.compile(r"^W\d{4} .*torch/distributed/.*\n", re.MULTILINE)
_TAIL_LINES = 15
_MOST_RELAYED = 10
_WATCHED_TASKS = 64


def tail(path: Path, size: int = 4096) -> str:
    try:
        with open(path, "rb") as stream:
            stream.seek(max(0, stream.seek(0, 2) - size))
            return stream.read().decode(errors="replace")
    except OSError:
        return ""


def recorded_status(path: Path) -> int | None:
    footers = _FOOTER.findall(tail(path))
    return int("".join(footers[-1])) if footers else None


def report_failures(request: Request, failed: list[int]) -> None:
    first = request.log_of(failed[0])
    if len(request.tasks) == 1:
        log.error(f"job failed, log is in {first}")
    else:
        log.error(f"{len(failed)} / {len(request.tasks)} failed, log is in {request.substituted(request.log, '*')}")
    text = _TORCHRUN_NOTE.sub("", _TORCHRUN_SUMMARY.sub(r"torchrun: a process \1\n", tail(first, 1 << 16)))
    if lines := [line for line in text.splitlines() if not PROGRESS_LINE.match(line)][-_TAIL_LINES:]:
        print(f"The end of {first}:", *(f"  | {line}" for line in lines), sep="\n", file=sys.stderr)


class WarningRelay:
    """Repeats on the terminal the warnings that tasks write to their logs, each once."""

    def __init__(self, logs: list[Path]) -> None:
        self._read = dict.fromkeys(logs[:_WATCHED_TASKS], 0)
        self._said: set[bytes] = set()
        for path in self._read:
            with suppress(OSError):  # an earlier job's log would be taken for this one's
                path.unlink()

    def refresh(self) -> None:
        for path, position in self._read.items():
            with suppress(OSError), open(path, "rb") as stream:
                stream.seek(position)
                lines = stream.read().rpartition(b"\n")[0]
                self._read[path] += len(lines)
                for line in _WARNING.findall(lines):
                    self._say(line, path)

    def _say(self, line: bytes, path: Path) -> None:
        if line not in self._said and len(self._said) <= _MOST_RELAYED:
            self._said.add(line)
            is_last = len(self._said) > _MOST_RELAYED
            print(f"More warnings are in {path.parent}." if is_last else line.decode(errors="replace"), file=sys.stderr)


class ProgressBar:
    """On a terminal, one bar for the `progress:` lines in the tasks' logs."""

    def __init__(self, request: Request) -> None:
        self._logs = [request.log_of(task) for task in request.tasks[:_WATCHED_TASKS]] if sys.stderr.isatty() else []
        self._bar: Any = None

    def refresh(self) -> None:
        latest = [lines[-1] for path in self._logs if (lines := PROGRESS_LINE.findall(tail(path)))]
        if not latest:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(leave=False, bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]")
        self._bar.set_description(latest[0][0], refresh=False)
        self._bar.n, self._bar.total = (sum(int(line[column]) for line in latest) for column in (1, 2))
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
