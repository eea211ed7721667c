"""Running the tasks through a scheduler. Each leaves a marker with its status, so no accounting service is needed."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from spoofkit._console import log
from spoofkit._errors import SpoofkitError
from spoofkit._files import shipped_recipe
from spoofkit.jobs._logs import ProgressBar, recorded_status, tail
from spoofkit.jobs._queue_conf import submit_command
from spoofkit.jobs._request import STOP_SIGNALS, THREAD_VARIABLES, Request
from spoofkit.jobs._schedulers import Scheduler, Status
from spoofkit.kaldi._text import read_lines

_LONGEST_POLL_SECONDS = 3.0
_LONGEST_SECONDS_BETWEEN_QUERIES = 30.0
_GRACE_SECONDS = 30.0  # for a slow shared disk to show the marker of a job that has left the queue
_SCRIPT = """\
#!/bin/bash
cd {folder} || exit 1
[ ! -f ./path.sh ] || . ./path.sh
export {thread_limits}
task={task}
log={log}
command={command}
{substitution}
started=$SECONDS
printf '# Running on %s\\n# Started at %s\\n# %s\\n' "$HOSTNAME" "$(date)" "$command" >"$log"
bash -o pipefail -c "$command" </dev/null >>"$log" 2>&1
status=$?
printf '# Accounting: time=%s threads={threads}\\n# Finished at %s with status %s\\n' \\
  $((SECONDS - started)) "$(date)" $status >>"$log"
touch {markers}/"$task.$status"
exit $((status != 0))
"""


def run_in_queue(request: Request, scheduler: Scheduler) -> list[int]:
    """Returns the tasks that failed."""
    submit = _submit_command(request, scheduler)
    first_log = request.log_of(request.tasks[0]).absolute()
    folder = (first_log.parents[1] if first_log.parent.name == "log" else first_log.parent) / "q"
    name = re.sub(r"\W+", "_", request.substituted(Path(request.log).stem, "")).strip("_0123456789") or "job"
    stem = folder / f"{name}_{os.urandom(4).hex()}"
    script, output, markers = stem.with_suffix(".sh"), stem.with_suffix(".out"), stem.with_suffix(".done")
    markers.mkdir(parents=True)
    for task in request.tasks:
        request.log_of(task).parent.mkdir(parents=True, exist_ok=True)
        request.log_of(task).unlink(missing_ok=True)
    script.write_bytes(os.fsencode(_script(request, scheduler, markers)))
    script.chmod(0o755)
    flags = [*request.scheduler_flags, *scheduler.flags(str(output), request)]

    job = ""
    statuses: dict[int, int] = {}
    try:
        # An interrupt must wait until the job's id is known, or the job could not be cancelled.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            job = _submit(f"{submit} {shlex.join([*flags, str(script)])}", scheduler)
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        statuses, last = _wait(request, scheduler, job, markers)
    finally:
        if job and len(statuses) < len(request.tasks):
            subprocess.run([scheduler.cancel, job], capture_output=True, start_new_session=True)
        shutil.rmtree(markers, ignore_errors=True)
    for task in request.tasks:
        if task not in statuses and recorded_status(request.log_of(task)) != 0:
            statuses[task] = 1
            with open(request.log_of(task), "a") as stream:
                stream.write(f"{tail(output)}# The scheduler ended job {job}: {last.verdict or 'it gave no reason'}. ")
                stream.write("Unless it was cancelled, raise --mem or --time in cmd.sh.\n")
                stream.write(f"# Finished at {time.ctime()} with status 1\n")
        elif statuses.get(task) and (said := tail(output).strip()):
            log.error(f"the scheduler says: {said.splitlines()[-1]}")
    return [task for task in request.tasks if statuses.get(task)]


def _submit_command(request: Request, scheduler: Scheduler) -> str:
    options = dict(request.options)
    default = Path(f"conf/{scheduler.name}.conf")
    # Kaldi calls Grid Engine's file queue.conf; a user who brought one means it to be used.
    candidates = [*([Path("conf/queue.conf")] if scheduler.name == "sge" else []), default, shipped_recipe() / default]
    path = Path(options.pop("config", "") or next(filter(Path.is_file, candidates), default))
    if not request.variable or scheduler.name == "slurm":  # Slurm's limit is part of its --array
        options.pop("max_jobs_run", None)
    return submit_command(read_lines(path), str(path), options)


def _script(request: Request, scheduler: Scheduler, markers: Path) -> str:
    threads, name = request.threads, request.variable
    return _SCRIPT.format(
        folder=shlex.quote(os.getcwd()),
        thread_limits=" ".join(f"{variable}={threads}" for variable in THREAD_VARIABLES),
        task=f"${scheduler.task_variable}" if name else 1,
        log=shlex.quote(request.log),
        command=shlex.quote(request.command),
        substitution=f"log=${{log//{name}/$task}} command=${{command//{name}/$task}}" if name else "",
        threads=threads,
        markers=shlex.quote(str(markers)),
    )


def _submit(command: str, scheduler: Scheduler) -> str:
    reply = subprocess.run(
        ["bash", "-c", command], stdin=subprocess.DEVNULL, capture_output=True, text=True, start_new_session=True
    )
    if reply.returncode or not (found := scheduler.job_id.search(reply.stdout)):
        raise SpoofkitError(
            f"the job was not submitted: {(reply.stderr + reply.stdout).strip()}\nThe command was: {command}\n"
            f"Check cmd.sh and conf/{scheduler.name}.conf."
        )
    return found[1]


def _wait(request: Request, scheduler: Scheduler, job: str, markers: Path) -> tuple[dict[int, int], Status]:
    """The status of each task that left a marker, and the scheduler's last word."""
    bar, started, last = ProgressBar(request), time.monotonic(), Status(alive=True)
    next_query, deadline = started + 2, float("inf")
    try:
        while True:
            statuses: dict[int, int] = {}
            with suppress(OSError):  # a shared disk may fail for a moment
                statuses = {int(marker.stem): int(marker.suffix[1:]) for marker in markers.iterdir()}
            now = time.monotonic()
            if len(statuses) == len(request.tasks) or now > deadline:
                return statuses, last
            if now > next_query and last.alive:
                previous, last = last, scheduler.status(job)
                next_query = now + min(_LONGEST_SECONDS_BETWEEN_QUERIES, 2 + (now - started) / 10)
                if not last.alive:
                    deadline = now + (1 if last.verdict else _GRACE_SECONDS)
                elif last.verdict and last.verdict != previous.verdict:
                    log.warning(f"job {job} is not starting: {last.verdict}. Ctrl-C cancels it.")
            bar.refresh()
            time.sleep(min(_LONGEST_POLL_SECONDS, 0.1 + (now - started) / 30))
    finally:
        bar.close()
