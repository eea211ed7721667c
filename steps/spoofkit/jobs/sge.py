"""Grid Engine."""

import getpass
import re
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.jobs.queue_conf import QueueConf
from spoofkit.jobs.request import Request
from spoofkit.jobs.scheduler import TIMEOUT, Scheduler, Status, run_scheduler_command
from spoofkit.jobs.time_limits import limit_seconds

_SHARE_OF_THE_LIMIT = 0.95  # the clocks of the node and of this machine may differ a little


class GridEngine(Scheduler):
    name = "sge"
    task_variable = "SGE_TASK_ID"
    time_rule = "-l h_rt=$0"
    job_id = re.compile(r"^(?:Your job(?:-array)? |(?=\d+(?:\.[\d:-]+)?$))(\d+)", re.MULTILINE)
    queue_is_full = re.compile(r"jobs are allowed per (user|cluster)", re.IGNORECASE)
    own_limit = re.compile(r"(?!)")  # it counts an array as one job, so an empty queue always has room
    is_busy = re.compile(r"failed receiving gdi request|unable to (contact|send message to) qmaster|commlib error")

    def __init__(self, request: Request, conf: QueueConf) -> None:
        self._gpu_flags = ("", "")
        super().__init__(request, conf)
        self.command = self.command.replace(*self._gpu_flags)

    def _options(self, conf: QueueConf) -> dict[str, str]:
        unused = ("config", *(() if self.request.variable else ("max_jobs_run",)))
        options = {name: value for name, value in self.request.options.items() if name not in unused}
        gpus = self.request.count("gpu", 0)
        slots = self.request.threads
        if gpus and slots > 1 and "-pe" in conf.flags("num_threads", str(slots)):
            options["num_threads"] = str(self._share_gpus_among_slots(conf.flags("gpu", str(gpus)), gpus, slots))
        return options

    def _share_gpus_among_slots(self, flags: str, gpus: int, slots: int) -> int:
        """A resource that is consumed per slot is multiplied by the slots. Returns how many slots to ask for."""
        _, resources = run_scheduler_command("qconf", "-sc")
        for line in resources.splitlines():
            if len(line.split()) < 6:
                continue
            name, shortcut, kind, _, _, consumable = line.split()[:6]
            asked = re.search(rf"(?<![\w-])({re.escape(name)}|{re.escape(shortcut)})={gpus}(?![\w.])", flags)
            if asked and consumable == "YES":
                if kind == "DOUBLE":
                    self._gpu_flags = asked[0], f"{asked[1]}={int(1e6 * gpus / slots) / 1e6}"
                    return slots
                self._gpu_flags = asked[0], f"{asked[1]}=1"
                if slots > gpus:
                    log.info(f"{name} is consumed per slot here, so the job asks for {gpus} slot(s), not {slots}")
                return gpus
        return slots

    @property
    def time_limit(self) -> str:
        limits = re.findall(r"h_rt=([\d:]+)", " ".join([self.command, *self.request.scheduler_flags]))
        return limits[-1] if limits else ""

    def flags(self, name: str, output: Path, tasks: range) -> list[str]:
        array = ["-t", f"{tasks[0]}:{tasks[-1]}"] if self.request.variable else []
        return ["-N", name, "-j", "y", "-o", str(output), *array]

    def find(self, name: str) -> str | None:
        reply = run_scheduler_command("qstat", "-j", name)[1]
        if match := re.search(r"^job_number:\s+(\d+)", reply, re.MULTILINE):
            return match[1]
        return "" if "do not exist" in reply else None

    def has_jobs_of_ours(self) -> bool:
        return bool(run_scheduler_command("qstat", "-u", getpass.getuser())[1].strip())

    def status(self, job: str) -> Status:
        code, reply = run_scheduler_command("qstat", "-j", job)
        if code:
            return Status(alive="do not exist" not in reply)
        if error := re.search(r"^error reason.*?:\s+(.+)", reply, re.MULTILINE):  # such a job would be held for ever
            return Status(False, error[1])
        reasons = set(re.findall(r"dropped because it is (.+)", reply))
        is_closed = "All queues dropped" in reply and reasons and reasons <= {"disabled", "temporarily not available"}
        return Status(True, f"its queues are {' or '.join(sorted(reasons))}" if is_closed else "")

    def reason_from(self, output: str, seconds_run: float) -> str:
        """It gives no reason without its accounting file, but a job that vanishes at its limit has hit it."""
        limit = limit_seconds(self.time_limit, is_slurm=False)
        return TIMEOUT if limit and seconds_run >= _SHARE_OF_THE_LIMIT * limit else ""

    def cancel(self, job: str) -> None:
        run_scheduler_command("qdel", job)
