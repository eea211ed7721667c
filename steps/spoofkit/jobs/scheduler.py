"""What the queue needs to know of a scheduler."""

import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from spoofkit.jobs.queue_conf import QueueConf
from spoofkit.jobs.request import Request

# Slurm's words for why it ended a job, which serve for Grid Engine too.
TIMEOUT = "TIMEOUT"
OUT_OF_MEMORY = "OUT_OF_MEMORY"
INTERRUPTIONS = ("PREEMPTED", "NODE_FAIL", "BOOT_FAIL")
# With these a user would filter our queries, or change what a submission means.
_UNWANTED_VARIABLES = re.compile(r"SQUEUE_|SCANCEL_|SBATCH_(EXPORT|WAIT|ARRAY_INX)$")


class Status(NamedTuple):
    alive: bool  # some task is queued or running, or the scheduler did not answer
    reason: str = ""  # why it ended tasks, or why they will not start


class Scheduler:
    """One request's dealings with the scheduler."""

    name: str
    task_variable: str
    time_rule: str  # for a config that has none
    job_id: re.Pattern[str]
    queue_is_full: re.Pattern[str]
    own_limit: re.Pattern[str]  # a limit that only the user's own jobs fill
    is_busy: re.Pattern[str]

    def __init__(self, request: Request, conf: QueueConf) -> None:
        self.request = request
        conf.assume("time", self.time_rule)
        self.command = conf.submit_command(self._options(conf))

    def _options(self, conf: QueueConf) -> dict[str, str]:
        raise NotImplementedError

    def flags(self, name: str, output: Path, tasks: range) -> list[str]:
        """Return the flags for the job's name, the scheduler's own output file, and the array."""
        raise NotImplementedError

    def accepted(self, reply: str) -> str:
        """Return the job's id, if this is the reply to a submission that succeeded."""
        match = self.job_id.search(reply)
        return match[1] if match else ""

    def find(self, name: str) -> str | None:
        """Return the id of the job of that name: empty if there is none, and None if there was no answer."""
        raise NotImplementedError

    def has_jobs_of_ours(self) -> bool:
        raise NotImplementedError

    def status(self, job: str) -> Status:
        raise NotImplementedError

    def reason_from(self, output: str, seconds_run: float) -> str:
        """Why a job ended that the scheduler no longer knows."""
        raise NotImplementedError

    def cancel(self, job: str) -> None:
        raise NotImplementedError

    @property
    def time_limit(self) -> str:
        """Return the limit as it was asked for, which is empty if the queue's own holds."""
        raise NotImplementedError


def run_scheduler_command(*command: str) -> tuple[int, str]:
    """Return a command's status and output. Ctrl-C does not reach it, so it is never cut short."""
    environment = {name: value for name, value in os.environ.items() if not _UNWANTED_VARIABLES.match(name)}
    try:
        reply = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, start_new_session=True
        )
    except FileNotFoundError:
        return 127, f"{command[0]}: command not found"
    return reply.returncode, (reply.stderr + reply.stdout).decode(errors="replace")
