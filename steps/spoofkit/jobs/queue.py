"""Running the tasks through a scheduler. Each leaves a marker with its status, so no accounting service is needed."""

import hashlib
import os
import re
import shlex
import shutil
import time
from contextlib import suppress
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.cores import THREAD_VARIABLES
from spoofkit.base.recipe import shipped_recipe
from spoofkit.base.text import read_lines
from spoofkit.jobs.logs import ProgressBar, recorded_status, tail
from spoofkit.jobs.queue_conf import QueueConf
from spoofkit.jobs.request import CHECKPOINT_VARIABLE, Request
from spoofkit.jobs.scheduler import INTERRUPTIONS, OUT_OF_MEMORY, TIMEOUT, Scheduler, Status
from spoofkit.jobs.submission import UNKNOWN_JOB, submit

_LONGEST_POLL_SECONDS = 3.0
_LONGEST_SECONDS_BETWEEN_QUERIES = 30.0
_GRACE_SECONDS = 75.0  # NFS may hide for 60 s the marker of a job that has left the queue
_MOST_INTERRUPTIONS_WITHOUT_PROGRESS = 5
_SIGNALLED = 128  # a higher status may be the scheduler's doing
_STARTED = "started"
# A site may pass on no environment at all, and these choose the Python that runs and where fetched models are.
_CARRIED_VARIABLES = (
    "PATH",
    "PYTHONPATH",
    "LD_LIBRARY_PATH",
    "HOME",
    "HF_HOME",
    "HF_HUB_CACHE",
    "XDG_CACHE_HOME",
    "SPOOFKIT_CACHE",
)
_SCRIPT = """\
#!/bin/bash
cd {folder} || exit 1
export {environment}
[ ! -f ./path.sh ] || . ./path.sh
task={task}
log={log}
command={command}
{substitution}
markers={markers}
[ ! -e "$markers/$task.0" ] || exit 0
rm -f "$markers/$task".*
touch "$markers/$task.{started}"
trap 'exit 143' TERM
started=$SECONDS
printf '# Running on %s\\n# Started at %s\\n# %s\\n' "$HOSTNAME" "$(date)" "$command" >>"$log"
bash -o pipefail -c "$command" </dev/null >>"$log" 2>&1
status=$?
printf '# Accounting: time=%s threads={threads}\\n# Finished at %s with status %s\\n' \\
  $((SECONDS - started)) "$(date)" $status >>"$log"
touch "$markers/$task.$status"
exit $((status != 0))
"""


def run_in_queue(request: Request, kind: type[Scheduler]) -> list[int]:
    """Returns the tasks that failed."""
    job = _Job(request, kind(request, _conf(request, kind.name)))
    try:
        return job.run()
    finally:
        shutil.rmtree(job.markers, ignore_errors=True)


def _conf(request: Request, name: str) -> QueueConf:
    default = Path(f"conf/{name}.conf")
    # Kaldi calls Grid Engine's file queue.conf; a user who brought one means it to be used.
    candidates = [*([Path("conf/queue.conf")] if name == "sge" else []), default, shipped_recipe() / default]
    path = Path(request.options.get("config") or next(filter(Path.is_file, candidates), default))
    return QueueConf(read_lines(path), str(path))


def _checkpoint_digest() -> str:
    with suppress(OSError), open(os.environ.get(CHECKPOINT_VARIABLE, ""), "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


class _Job:
    def __init__(self, request: Request, scheduler: Scheduler) -> None:
        self._request = request
        self._scheduler = scheduler
        self._id = ""
        first_log = request.log_of(request.tasks[0]).absolute()
        folder = (first_log.parents[1] if first_log.parent.name == "log" else first_log.parent) / "q"
        name = re.sub(r"\W+", "_", request.substituted(Path(request.log).stem, ""), flags=re.ASCII)
        self._stem = folder / f"{name.strip('_0123456789') or 'job'}_{os.urandom(4).hex()}"
        self.markers = self._stem.with_suffix(".done")

    def run(self) -> list[int]:
        self._prepare()
        unfinished = list(self._request.tasks)
        attempts = 0
        in_vain = 0
        while True:
            before = _checkpoint_digest()
            name = self._stem.name + (f"_{attempts}" if attempts else "")
            statuses, reason = self._attempt(name, range(unfinished[0], unfinished[-1] + 1))
            unfinished = [task for task in unfinished if statuses.get(task) != 0]
            ended = [task for task in unfinished if task not in statuses or (reason and statuses[task] > _SIGNALLED)]
            if not ended:
                if unfinished and (said := tail(self._output(name)).strip()):
                    log.error(f"the scheduler says: {said.splitlines()[-1]}")
                return unfinished
            has_advanced = _checkpoint_digest() != before
            attempts += 1
            in_vain = 0 if has_advanced else in_vain + 1
            is_passing = reason in INTERRUPTIONS and in_vain <= _MOST_INTERRUPTIONS_WITHOUT_PROGRESS
            goes_on = ended == unfinished and (is_passing or (reason == TIMEOUT and has_advanced))
            self._note_in_logs(ended, name, f"{self._cause(reason)}. {self._remedy(reason, goes_on)}")
            if not goes_on:
                return unfinished
            log.info(f"job {self._id} of {self._request.log} ended: {self._cause(reason)}; submitting it again")

    def _prepare(self) -> None:
        request = self._request
        variable = self._request.variable
        self.markers.mkdir(parents=True)
        for task in request.tasks:
            request.log_of(task).parent.mkdir(parents=True, exist_ok=True)
            request.log_of(task).unlink(missing_ok=True)
        environment = {name: os.environ[name] for name in _CARRIED_VARIABLES if name in os.environ}
        environment |= dict.fromkeys(THREAD_VARIABLES, str(request.threads))
        script = _SCRIPT.format(
            folder=shlex.quote(os.getcwd()),
            environment=" ".join(f"{name}={shlex.quote(value)}" for name, value in environment.items()),
            task=f"${self._scheduler.task_variable}" if variable else 1,
            log=shlex.quote(request.log),
            command=shlex.quote(request.command),
            substitution=f"log=${{log//{variable}/$task}} command=${{command//{variable}/$task}}" if variable else "",
            threads=request.threads,
            markers=shlex.quote(str(self.markers)),
            started=_STARTED,
        )
        self._stem.with_suffix(".sh").write_bytes(os.fsencode(script))
        self._stem.with_suffix(".sh").chmod(0o755)

    def _output(self, name: str) -> Path:
        return self._stem.with_name(f"{name}.out")

    def _attempt(self, name: str, tasks: range) -> tuple[dict[int, int], str]:
        """Submit once. Return the status of each task that has one, and why the scheduler ended the others."""
        for marker in self.markers.glob("*.*"):
            if marker.suffix != ".0":
                marker.unlink()
        flags = [*self._request.scheduler_flags, *self._scheduler.flags(name, self._output(name), tasks)]
        command = f"{self._scheduler.command} {shlex.join([*flags, str(self._stem.with_suffix('.sh'))])}"
        self._id = ""
        statuses: dict[int, int] = {}
        try:
            submit(self._scheduler, command, name, self._has_started, lambda job: setattr(self, "_id", job))
            statuses, reason = self._wait(name)
        finally:
            if self._id not in ("", UNKNOWN_JOB) and len(statuses) < len(self._request.tasks):
                self._scheduler.cancel(self._id)
        unmarked = (task for task in self._request.tasks if task not in statuses)
        return statuses | {task: 0 for task in unmarked if recorded_status(self._request.log_of(task)) == 0}, reason

    def _has_started(self) -> bool:
        return any(self.markers.glob(f"*.{_STARTED}"))

    def _read_markers(self) -> tuple[dict[int, int], float]:
        """Return the tasks' statuses, and the start time of the oldest task that has none yet."""
        statuses: dict[int, int] = {}
        starts = [time.time()]
        with suppress(OSError):  # a shared disk may fail for a moment
            markers = list(self.markers.iterdir())
            ended = [marker for marker in markers if marker.suffix != f".{_STARTED}"]
            statuses = {int(marker.stem): int(marker.suffix[1:]) for marker in ended}
            starts += [marker.stat().st_mtime for marker in markers if int(marker.stem) not in statuses]
        return statuses, min(starts)

    def _wait(self, name: str) -> tuple[dict[int, int], str]:
        bar = ProgressBar(self._request)
        started = time.monotonic()
        last = Status(alive=True)
        next_query = started + 2
        deadline = float("inf")
        try:
            while True:
                statuses, running_since = self._read_markers()
                now = time.monotonic()
                is_complete = len(statuses) == len(self._request.tasks)
                if now > deadline or (is_complete and (max(statuses.values()) <= _SIGNALLED or not last.alive)):
                    return statuses, "" if last.alive else last.reason
                if now > next_query and last.alive:
                    previous = last
                    last = Status(False) if self._id == UNKNOWN_JOB else self._scheduler.status(self._id)
                    next_query = now + min(_LONGEST_SECONDS_BETWEEN_QUERIES, 2 + (now - started) / 10)
                    if not last.alive:
                        evidence = tail(self._output(name)), time.time() - running_since
                        last = Status(False, last.reason or self._scheduler.reason_from(*evidence))
                        deadline = now + (1 if last.reason else _GRACE_SECONDS)
                    elif last.reason and last.reason != previous.reason:
                        log.warning(f"job {self._id} is not starting: {last.reason}. It waits; Ctrl-C cancels it.")
                bar.refresh()
                time.sleep(min(_LONGEST_POLL_SECONDS, 0.1 + (now - started) / 30))
        finally:
            bar.close()

    def _cause(self, reason: str) -> str:
        if reason == TIMEOUT:
            limit = self._scheduler.time_limit
            return f"{TIMEOUT}, at " + (f"its time limit of {limit}" if limit else "the queue's default time limit")
        return reason or "it gave no reason"

    def _remedy(self, reason: str, goes_on: bool) -> str:
        if goes_on:
            return "It is submitted again."
        if reason == TIMEOUT and os.environ.get(CHECKPOINT_VARIABLE):
            return "It did not reach its next checkpoint in that time. Raise --time in cmd.sh."
        if reason == TIMEOUT:
            return "Raise --time in cmd.sh."
        if reason == OUT_OF_MEMORY:
            return f"Raise --mem in cmd.sh, which is {self._request.options.get('mem', 'not set')}."
        if reason in INTERRUPTIONS:
            return "Run the same command again, or choose a partition in which jobs are not interrupted."
        return "Unless it was cancelled, raise --mem or --time in cmd.sh." if not reason else "It is not tried again."

    def _note_in_logs(self, tasks: list[int], name: str, text: str) -> None:
        for task in tasks:
            with open(self._request.log_of(task), "a") as stream:
                stream.write(f"{tail(self._output(name))}# The scheduler ended job {self._id}: {text}\n")
                stream.write(f"# Finished at {time.ctime()} with status 1\n")
