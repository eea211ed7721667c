"""Slurm, without its accounting service."""

import os
import re
from pathlib import Path

from spoofkit.jobs.queue_conf import QueueConf
from spoofkit.jobs.scheduler import INTERRUPTIONS, OUT_OF_MEMORY, TIMEOUT, Scheduler, Status, run_scheduler_command

# If tasks ended in several ways, the first of these is the verdict.
_KILLED = ("CANCELLED", "DEADLINE", OUT_OF_MEMORY, TIMEOUT, *INTERRUPTIONS)
_DISPATCHERS_OWN = ("gpu", "mem", "num_threads")
_STUCK = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config|Down|Inactive)|BadConstraints|JobHeld\w+|\w+PerJob\w*|.*held.*"
    r"|ReqNodeNotAvail.*|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
)
_LAST_WORDS = {
    "oom-kill": OUT_OF_MEMORY,
    "oom_kill": OUT_OF_MEMORY,
    "DUE TO TIME LIMIT": TIMEOUT,
    "DUE TO PREEMPTION": "PREEMPTED",
    "DUE TO NODE FAILURE": "NODE_FAIL",
}


class Slurm(Scheduler):
    name = "slurm"
    task_variable = "SLURM_ARRAY_TASK_ID"
    time_rule = "--time=$0"
    job_id = re.compile(r"^(?:Submitted batch job |(?=\d+(?:;.*)?$))(\d+)(?:(?: on cluster |;)(\S+))?", re.MULTILINE)
    queue_is_full = re.compile(r"(Max|Grp)SubmitJob")
    own_limit = re.compile(r"AssocMaxSubmitJobLimit|QOSMaxSubmitJobPerUserLimit")
    is_busy = re.compile(
        r"temporarily unavailable|temporarily unable|Unable to contact slurm controller|Socket timed out"
        r"|Zero Bytes were transmitted|in standby mode|RPC rate limit|Transport endpoint is not connected"
    )
    _answering_cluster = ""

    def _options(self, conf: QueueConf) -> dict[str, str]:
        """One that the config does not define is taken for sbatch's own, which names any that it does not know."""
        options = {name: text for name, text in self.request.options.items() if name not in ("config", "max_jobs_run")}
        undefined = [name for name in options if not conf.knows(name) and name not in _DISPATCHERS_OWN]
        for name in undefined:
            self.request.scheduler_flags.append(f"--{name.replace('_', '-')}={options.pop(name)}")
        return options

    def _flag(self, short: str, long: str) -> str:
        given = " ".join([self.command, *self.request.scheduler_flags])
        values = re.findall(rf"""\s(?:{short}\s*|{long}[=\s]\s*)["']?([^\s"']+)""", given)
        return values[-1] if values else ""

    @property
    def time_limit(self) -> str:
        return self._flag("-t", "--time")

    @property
    def _cluster(self) -> list[str]:
        name = self._answering_cluster or self._flag("-M", "--clusters?") or os.environ.get("SBATCH_CLUSTERS")
        return [f"--clusters={name}"] if name else []

    def flags(self, name: str, output: Path, tasks: range) -> list[str]:
        throttle = f"%{self.request.limits[-1]}" if self.request.limits else ""
        array = [f"--array={tasks[0]}-{tasks[-1]}{throttle}"] if self.request.variable else []
        return [f"--job-name={name}", "--open-mode=append", f"--output={str(output).replace('%', '%%')}", *array]

    def accepted(self, reply: str) -> str:
        if match := self.job_id.search(reply):
            self._answering_cluster = match[2] or ""
        return super().accepted(reply)

    def _squeue(self, *options: str) -> tuple[int, str]:
        # With --all, hidden partitions are listed too.
        return run_scheduler_command("squeue", *self._cluster, "--noheader", "--all", *options)

    def find(self, name: str) -> str | None:
        code, reply = self._squeue("--states=all", "--format=%F", f"--name={name}")
        return None if code else next(iter(re.findall(r"^\d+$", reply, re.MULTILINE)), "")

    def has_jobs_of_ours(self) -> bool:
        code, reply = self._squeue("--format=%F", f"--user={os.getuid()}")
        return bool(code or re.search(r"^\d+$", reply, re.MULTILINE))

    def status(self, job: str) -> Status:
        code, reply = self._squeue("--states=all", "--format=%T %r", f"--jobs={job}")
        if code:
            return Status(alive="Invalid job id" not in reply)
        rows = [line.partition(" ")[::2] for line in reply.splitlines() if re.match(r"[A-Z_]+ ", line)]
        states = {state for state, _ in rows}
        if states - {*_KILLED, "COMPLETED", "FAILED"}:
            stuck = {reason for state, reason in rows if state == "PENDING" and _STUCK.fullmatch(reason)}
            return Status(True, ", ".join(sorted(stuck)))
        return Status(False, next((state for state in _KILLED if state in states), ""))

    def reason_from(self, output: str, seconds_run: float) -> str:
        return next((reason for words, reason in _LAST_WORDS.items() if words in output), "")

    def cancel(self, job: str) -> None:
        run_scheduler_command("scancel", *self._cluster, job)
