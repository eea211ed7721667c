"""Getting one job into the queue, exactly once, even if the queue is full or the controller is busy."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.request import STOP_SIGNALS
from spoofkit.jobs.scheduler import Scheduler, run_scheduler_command

_FIRST_WAIT_SECONDS = 3.0
_LONGEST_WAIT_SECONDS = 120.0
_LONGEST_SILENCE_SECONDS = 3600.0
_REFUSALS_WITH_AN_EMPTY_QUEUE = 5  # jobs that have just ended may still count, so one such refusal proves nothing
UNKNOWN_JOB = "unknown"  # it has run, and has already left the queue


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """An interrupt must wait until the job's id is known, or the job could not be cancelled."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def submit(
    scheduler: Scheduler, command: str, name: str, has_started: Callable[[], bool], take: Callable[[str], None]
) -> None:
    """Hands the job's id to `take`. `name` must be the job's alone."""
    may_have_arrived = False
    in_vain = 0
    last_answer = time.monotonic()
    for attempt in count():
        with _uninterrupted():
            # A controller that does not answer in time may have taken the job all the same.
            job = scheduler.find(name) if may_have_arrived else ""
            if job == "" and may_have_arrived and has_started():
                job = UNKNOWN_JOB
            if job == "":
                code, reply = run_scheduler_command("bash", "-c", command)
                job = "" if code else scheduler.accepted(reply) or scheduler.find(name)  # sbatch -Q names no job
            if job:
                take(job)
                return
        refusal = f"the job was not submitted: {reply.strip()}\nThe command was: {command}\n"
        if full := scheduler.queue_is_full.search(reply):
            may_have_arrived = False
            last_answer = time.monotonic()
            in_vain = in_vain + 1 if scheduler.own_limit.search(reply) and not scheduler.has_jobs_of_ours() else 0
            if in_vain >= _REFUSALS_WITH_AN_EMPTY_QUEUE:
                raise SpoofkitError(f"{refusal}You have no other job, so this one alone is over the limit. Lower --nj.")
        elif not scheduler.is_busy.search(reply):
            raise SpoofkitError(f"{refusal}Check cmd.sh and conf/{scheduler.name}.conf.")
        elif time.monotonic() - last_answer > _LONGEST_SILENCE_SECONDS:
            raise SpoofkitError(f"{refusal}The scheduler has not answered for an hour. Run again when it is back.")
        else:
            may_have_arrived = True
        if not attempt:
            cause = next(line for line in reply.splitlines() if (full and full[0] in line) or not full).strip()
            log.info(f"the {'queue is full' if full else 'scheduler is busy'} ({cause}); waiting, and trying again")
        time.sleep(min(_LONGEST_WAIT_SECONDS, _FIRST_WAIT_SECONDS * 2 ** min(attempt, 10)))
