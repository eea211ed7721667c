"""Kaldi's dispatcher command line: `[options] [NAME=FIRST:LAST] LOG COMMAND...`."""

import re
import signal
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.scheduler_flags import LONG_SWITCHES, value_count

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# Names the file by which a job resumes. It is no option, because Kaldi's dispatchers refuse those they do not know.
CHECKPOINT_VARIABLE = "SPOOFKIT_CHECKPOINT"
_RANGE = re.compile(r"([A-Za-z_]\w*)=(-?\d+)(?::(-?\d+))?")


@dataclass
class Request:
    options: dict[str, str] = field(default_factory=dict)  # by name with underscores; the last repeat wins
    scheduler_flags: list[str] = field(default_factory=list)
    limits: list[int] = field(default_factory=list)  # every --max-jobs-run and -tc
    variable: str = ""
    tasks: range = range(1, 2)
    log: str = ""
    command: str = ""

    def substituted(self, text: str, task: object) -> str:
        return text.replace(self.variable, str(task)) if self.variable else text

    def log_of(self, task: int) -> Path:
        return Path(self.substituted(self.log, task))

    @property
    def threads(self) -> int:
        return self.count("num_threads", 1) or 1

    def count(self, name: str, default: int) -> int:
        return whole_number(f"--{name.replace('_', '-')}", self.options[name]) if name in self.options else default


def parse_request(words: Sequence[str], is_grid_engine: bool = False) -> Request:
    request = Request()
    pending = list(words)
    while pending:
        if pending[0].startswith("-"):
            _take_option(request, pending, is_grid_engine)
        elif not request.variable and (array := _RANGE.fullmatch(pending[0])):
            request.variable = array[1]
            request.tasks = range(int(array[2]), int(array[3] or array[2]) + 1)
            if request.tasks.start < 1 or not request.tasks:
                raise SpoofkitError(f"{pending[0]} is not a range of tasks. It needs 1 <= FIRST <= LAST.")
            pending.pop(0)
        elif re.fullmatch(r"\w+=[^/]*:[^/]*", pending[0]):
            raise SpoofkitError(f"{pending[0]} is not a range of tasks. Write it like JOB=1:4.")
        else:
            break
    if len(pending) < 2:
        raise SpoofkitError("expected [options] [JOB=1:N] LOG COMMAND... See --help.")
    request.log = pending[0]
    request.command = " ".join(map(_kaldi_quoted, pending[1:]))
    if len(request.tasks) > 1 and request.variable not in request.log:
        raise SpoofkitError(f"all the tasks would write to {request.log}. Put {request.variable} into the log's name.")
    return request


def _take_option(request: Request, pending: list[str], is_grid_engine: bool) -> None:
    flag = pending.pop(0)
    if flag.partition("=")[0] in LONG_SWITCHES:
        request.scheduler_flags.append(flag)
        return
    if flag.startswith("--") and "=" in flag:
        flag, value = flag.split("=", 1)
        pending.insert(0, value)
    count = 1 if flag.startswith("--") else value_count(flag, "".join(pending[:1]), is_grid_engine)
    if len(pending) < count:
        raise SpoofkitError(f"{flag} needs a value. See --help.")
    values = [pending.pop(0) for _ in range(count)]
    if flag in ("--max-jobs-run", "-tc"):
        request.limits.append(whole_number(flag, values[0], least=1))
        request.options["max_jobs_run"] = values[0]
    elif flag.startswith("--"):
        request.options[flag[2:].replace("-", "_")] = values[0]
    else:
        request.scheduler_flags += [flag, *values]


def whole_number(flag: str, text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise SpoofkitError(f"{flag} must be a whole number of at least {least}, not {text!r}.")
    return int(text)


def _kaldi_quoted(word: str) -> str:
    """A word without white space stays shell syntax, which is how recipes pass pipes and redirections."""
    if word and not re.search(r"\s", word, re.ASCII):
        return word
    return f"'{word}'" if '"' in word else f'"{word}"'
