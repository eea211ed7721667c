"""Running a job through any Kaldi-style dispatcher: ours, Kaldi's or a site's own."""

import math
import os
import re
import shlex
import subprocess
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakSet

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.recipe import shipped_recipe
from spoofkit.jobs.gpu_requests import gpu_requests
from spoofkit.jobs.gpus import visible_gpus
from spoofkit.jobs.local import run_locally
from spoofkit.jobs.logs import WarningRelay, report_failures
from spoofkit.jobs.request import CHECKPOINT_VARIABLE, parse_request, whole_number
from spoofkit.jobs.scheduler_flags import LONG_SWITCHES

ARRAY_INDEX = "JOBINDEX"  # dispatchers replace it anywhere, and plain JOB does occur in people's paths
AND_THEN = "&&"  # between the words of several commands that one job runs
_TORCHRUN = "python3 -m torch.distributed.run --nnodes=1 --rdzv-backend=c10d --rdzv-endpoint=127.0.0.1:0"
_running: WeakSet[subprocess.Popen[bytes]] = WeakSet()


def literal(word: str) -> str:
    """A form that a dispatcher's shell reads as text. It has no white space, so Kaldi's quoting keeps it.

    The array index stays outside the quotes, because Kaldi's queue dispatchers put a shell variable in its place.
    """

    def quoted(piece: str) -> str:
        if re.fullmatch(r"[\w./:,=+@-]*", piece, re.ASCII):
            return piece
        return "$'" + re.sub(r"""[\s'"\\$`]""", lambda match: f"\\x{ord(match[0]):02x}", piece, flags=re.ASCII) + "'"

    return ARRAY_INDEX.join(map(quoted, word.split(ARRAY_INDEX))) or "''"


@dataclass(frozen=True)
class Dispatcher:
    """A line of cmd.sh, such as `utils/slurm.py --mem 4G --gpu 1`."""

    words: tuple[str, ...]

    @classmethod
    def of(cls, cmd: str) -> "Dispatcher":
        try:
            given = shlex.split(cmd)
        except ValueError:  # a lone apostrophe in a path
            given = cmd.split()
        if not given:
            raise SpoofkitError("a dispatcher is empty. Name one in cmd.sh, such as utils/run.py.")
        # Kaldi's dispatchers take an option and its value only as two words.
        words = []
        for word in given:
            takes_value = word.startswith("--") and word.partition("=")[0] not in LONG_SWITCHES
            words += word.split("=", 1) if takes_value else [word]
        return cls(tuple(words))

    def __str__(self) -> str:
        return shlex.join(self.words)

    def option(self, flag: str) -> str:
        """Return the last value that a flag is given, or an empty string."""
        values = [value for name, value in zip(self.words, self.words[1:], strict=False) if name == flag]
        return values[-1] if values else ""

    def with_option(self, flag: str, value: object = None) -> "Dispatcher":
        """Set an option, or without a value take it away."""
        pairs = zip(("", *self.words), self.words, strict=False)
        kept = [word for before, word in pairs if flag not in (before, word)]
        return Dispatcher((*kept, *(() if value is None else (flag, str(value)))))

    @property
    def gpus(self) -> int:
        if asked := self.option("--gpu"):
            return whole_number("--gpu", asked)
        return sum(request.gpus for request in gpu_requests(self.words))

    def with_gpus(self, count: int) -> "Dispatcher":
        """Ask for that many. A request in the scheduler's own words keeps them, since they may name the card."""
        requests = gpu_requests(self.words)
        if self.option("--gpu") or not requests:
            return self.with_option("--gpu", count)
        if count == self.gpus:
            return self
        first, *others = requests
        if others:
            raise SpoofkitError(f"`{self}` asks for several kinds of GPU, and a job needs {count}. Ask for one kind.")
        words = list(self.words)
        words[first.word_index] = f"{first.before}{count}{first.after}"
        return Dispatcher(tuple(words))

    def on_cpu(self) -> "Dispatcher":
        return self.with_option("--gpu")

    @property
    def program(self) -> str:
        return next((Path(word).name for word in self.words if word.endswith((".py", ".pl"))), self.words[0])

    @property
    def is_local(self) -> bool:
        return self.program in ("run.py", "run.pl")

    def tasks_for(self, seconds: float, most: int, task_minutes: float) -> int:
        """Into how many tasks to cut this much work. In a queue each has its own wait, so it must be worth one."""
        if self.is_local:
            return min(most, max(1, len(visible_gpus()))) if self.gpus else most
        return min(most, max(1, math.ceil(seconds / (60 * task_minutes))))

    def for_training(self, processes: int, cores: int, device: str) -> tuple["Dispatcher", list[str]]:
        """Return a dispatcher for that many processes on one node, and the words that launch them."""
        sized = self.with_option("--num-threads", processes * cores)
        if processes == 1:
            return sized, []
        launcher = [*_TORCHRUN.split(), "--local-addr=127.0.0.1", f"--nproc-per-node={processes}"]
        return sized if device == "cpu" else sized.with_gpus(processes), launcher

    def _can_run_in_this_process(self) -> bool:
        """Tell whether it is our own run.py, which needs no process of its own in a thread that hears interrupts."""
        if threading.current_thread() is not threading.main_thread() or not os.path.isfile(self.words[0]):
            return False
        script = Path(self.words[0])
        return script.name == "run.py" and (
            script.samefile(shipped_recipe() / "utils/run.py") or _launches_ours(script)
        )

    def run(self, tasks: int, log: Path, command: Sequence[object], checkpoint: Path | None = None) -> int:
        """An array of `tasks`, or with 0 a single job. Returns the dispatcher's exit status.

        A job computes on the GPUs that it asked for, and on no others. If it hits its time limit, our dispatchers
        submit it again for as long as `checkpoint` advances.
        """
        claim = ["python3", "-m", "spoofkit.jobs.gpu_launcher", str(self.gpus)] if self.gpus else []
        words = [*self.words, *([f"{ARRAY_INDEX}=1:{tasks}"] if tasks else []), str(log), *claim]
        for word in map(str, command):
            if word == AND_THEN:
                words += [word, *claim]
            else:
                words.append("--device=cpu" if word == "--device=auto" and not claim else literal(word))
        logs = [Path(str(log).replace(ARRAY_INDEX, str(task))) for task in range(1, max(tasks, 1) + 1)]
        relay = WarningRelay(logs)
        if self._can_run_in_this_process():
            return _run_here(words[1:], relay)
        started = time.monotonic()
        environment = os.environ | {CHECKPOINT_VARIABLE: str(checkpoint or "")}
        # Open files are passed on, so that the work folder stays locked for as long as any task lives.
        with subprocess.Popen(words, close_fds=False, env=environment) as process:
            _running.add(process)
            try:
                while not _has_ended(process, min(5.0, 0.2 + (time.monotonic() - started) / 20)):
                    relay.refresh()
            except KeyboardInterrupt:
                process.terminate()
                process.wait()
                raise
        if not process.returncode:  # after a failure the dispatcher shows the log
            relay.refresh()
        return process.returncode

    @staticmethod
    def cancel_all() -> None:
        """For the jobs of other threads, which an interrupt does not reach."""
        for process in list(_running):
            process.terminate()


def _launches_ours(script: Path) -> bool:
    """Tell whether it is the launcher of run.py in a folder from `spoofkit init`."""
    return b'["--run-script", "utils/run.py", __file__]' in script.read_bytes()


def _run_here(arguments: Sequence[str], relay: WarningRelay) -> int:
    request = parse_request(arguments)
    if failed := run_locally(request, relay.refresh):
        report_failures(request, failed)
        return 1
    relay.refresh()
    return 0


def _has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        return False
    return True
