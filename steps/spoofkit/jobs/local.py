"""Running the tasks on this machine."""

import os
import subprocess
import time
from collections.abc import Callable
from typing import IO

from spoofkit.base.cores import THREAD_VARIABLES, usable_cores
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.gpus import claim, environment_for, idlest_first, visible_gpus
from spoofkit.jobs.logs import ProgressBar, recorded_status
from spoofkit.jobs.request import Request

# Leads a task's process group and ends it when its input closes, which happens even if the dispatcher gets kill -9.
_GUARD = "trap '' TERM; read -r _; kill -TERM 0; sleep 1; kill -KILL 0"
_POLL_SECONDS = 0.005
_POLLS_PER_REFRESH = 100


class _Task:
    def __init__(self, request: Request, number: int, gpus: dict[str, IO[str]]) -> None:
        self.number = number
        self._gpus = gpus
        self._started = time.monotonic()
        self._log = request.log_of(number)
        self._threads = request.threads
        command = request.substituted(request.command, number)
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(self._threads))
        if gpus:
            environment |= environment_for(list(gpus))
        self._log.parent.mkdir(parents=True, exist_ok=True)
        self._log.write_bytes(os.fsencode(f"# {command}\n# Started at {_date()}\n#\n"))
        quiet = subprocess.DEVNULL
        self._guard = subprocess.Popen(
            ["bash", "-c", _GUARD], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0
        )
        with open(self._log, "ab") as output:
            # Open files are passed on, so that the work folder stays locked for as long as the task lives.
            self.process = subprocess.Popen(
                ["bash", "-o", "pipefail", "-c", command],
                stdin=quiet,
                stdout=output,
                stderr=output,
                env=environment,
                close_fds=False,
                process_group=self._guard.pid,
            )

    def cancel(self) -> None:
        assert self._guard.stdin is not None
        self._guard.stdin.close()

    def finish(self, cancelled: bool = False) -> int:
        status = self.process.wait()
        if not cancelled:
            self._guard.kill()
        self._guard.wait()
        self.cancel()
        for lock in self._gpus.values():
            lock.close()
        seconds = round(time.monotonic() - self._started)
        code = status if status >= 0 else f"{128 - status}; signal {-status}"
        with open(self._log, "a") as output:
            output.write(f"# Accounting: time={seconds} threads={self._threads}\n")
            output.write(f"# Ended (code {code}) at {_date()}, elapsed time {seconds} seconds\n")
        return status


def _date() -> str:
    return time.strftime("%a %b %e %H:%M:%S %Z %Y")


def _concurrency(request: Request, gpus: list[str]) -> int:
    if request.limits:
        return min(request.limits)
    if wanted := request.count("gpu", 0):
        return max(1, len(gpus) // wanted)
    slots = max(1, usable_cores() // request.threads)
    return len(request.tasks) if len(request.tasks) < 1.4 * slots else slots


def _picked(request: Request) -> tuple[list[int], list[int]]:
    """Return the tasks to run, and those that count as failed without being run."""
    pick = request.options.get("pick", "all")
    if pick not in ("all", "failed", "incomplete"):
        raise SpoofkitError(f"--pick must be all, failed or incomplete, not {pick!r}.")
    recorded = {task: None if pick == "all" else recorded_status(request.log_of(task)) for task in request.tasks}
    failed = [task for task, status in recorded.items() if status and pick == "incomplete"]
    return [task for task, status in recorded.items() if status != 0 and task not in failed], failed


def run_locally(request: Request, meanwhile: Callable[[], None] = lambda: None) -> list[int]:
    """Run the tasks, and return those that failed. `meanwhile` is called about twice a second."""
    wanted = request.count("gpu", 0)
    gpus = idlest_first(visible_gpus()) if wanted else []
    if 0 < len(gpus) < wanted:
        raise SpoofkitError(f"--gpu {wanted} asks for more than this machine's {len(gpus)}. Ask for fewer.")
    waiting, failed = _picked(request)
    limit = _concurrency(request, gpus)
    bar = ProgressBar(request)
    polls = 0
    running: list[_Task] = []
    try:
        while waiting or running:
            while waiting and len(running) < limit:
                held = claim(gpus, wanted) if gpus else {}
                if held is None:
                    break
                running.append(_Task(request, waiting.pop(0), held))
            time.sleep(_POLL_SECONDS)
            ended = [task for task in running if task.process.poll() is not None]
            for task in ended:
                running.remove(task)
                if task.finish():
                    failed.append(task.number)
            polls += 1
            if polls % _POLLS_PER_REFRESH == 0:
                bar.refresh()
                meanwhile()
    finally:
        bar.close()
        for task in running:
            task.cancel()
        for task in running:
            task.finish(cancelled=True)
    return sorted(failed)
