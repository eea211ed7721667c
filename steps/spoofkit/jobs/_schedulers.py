"""All that differs between Slurm and Grid Engine."""

import re
import subprocess
from collections.abc import Callable
from typing import NamedTuple

from spoofkit.jobs._request import Request


class Status(NamedTuple):
    alive: bool  # some task is queued or running, or the scheduler did not answer
    verdict: str = ""  # why it ended tasks, or why they will not start


class Scheduler(NamedTuple):
    name: str
    task_variable: str
    flags: Callable[[str, Request], list[str]]  # for the scheduler's own output file, and the array
    job_id: re.Pattern[str]
    status: Callable[[str], Status]
    cancel: str


def _ask(*command: str) -> tuple[int, str]:
    reply = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    return reply.returncode, reply.stdout + reply.stderr


_SLURM_KILLED = {"BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
_SLURM_STUCK = re.compile(r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|JobHeld\w+|\w+PerJob\w*|.*held.*")


def _slurm_status(job: str) -> Status:
    code, reply = _ask("squeue", "--noheader", "--states=all", "--format=%T %r", f"--jobs={job}")
    if code:
        return Status(alive="Invalid job id" not in reply)
    rows = [line.partition(" ")[::2] for line in reply.splitlines() if re.match(r"[A-Z_]+ ", line)]
    states = {state for state, _ in rows}
    stuck = {reason for state, reason in rows if state == "PENDING" and _SLURM_STUCK.fullmatch(reason)}
    alive = bool(states - _SLURM_KILLED - {"COMPLETED"})
    return Status(alive, ", ".join(sorted(stuck if alive else states & _SLURM_KILLED)))


def _sge_status(job: str) -> Status:
    code, reply = _ask("qstat", "-j", job)
    if code:
        return Status(alive="do not exist" not in reply)
    error = re.search(r"^error reason.*?:\s+(.+)", reply, re.MULTILINE)  # such a job would be held for ever
    return Status(False, error[1]) if error else Status(True)


def _slurm_flags(output: str, request: Request) -> list[str]:
    throttle = f"%{request.limits[-1]}" if request.limits else ""
    array = [f"--array={request.tasks[0]}-{request.tasks[-1]}{throttle}"] if request.variable else []
    return ["--open-mode=append", f"--output={output.replace('%', '%%')}", *array]


def _sge_flags(output: str, request: Request) -> list[str]:
    return ["-j", "y", "-o", output, *(["-t", f"{request.tasks[0]}:{request.tasks[-1]}"] if request.variable else [])]


SCHEDULERS = {
    "slurm": Scheduler(
        "slurm",
        "SLURM_ARRAY_TASK_ID",
        _slurm_flags,
        re.compile(r"^(?:Submitted batch job |(?=\d+(?:;.*)?$))(\d+)", re.MULTILINE),
        _slurm_status,
        "scancel",
    ),
    "sge": Scheduler(
        "sge",
        "SGE_TASK_ID",
        _sge_flags,
        re.compile(r"^(?:Your job(?:-array)? |(?=\d+(?:\.[\d:-]+)?$))(\d+)", re.MULTILINE),
        _sge_status,
        "qdel",
    ),
}
