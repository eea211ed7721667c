"""Run a command on N of the job's GPUs that are free: python3 -m spoofkit.jobs.gpu_launcher N COMMAND..."""

import os
import re
import sys
import time

from spoofkit.jobs.gpus import claim, environment_for, idlest_first, visible_gpus

_SECONDS_BETWEEN_TRIES = 1.0


def _run_on_free_gpus(count: int, command: list[str]) -> None:
    gpus = visible_gpus()
    held = None
    if len(gpus) > count:
        granted = re.findall(r"(\d+)(?: |$)", os.environ.get("SGE_HGR_gpu", ""))  # noqa: SIM112 (Grid Engine's name)
        while not granted and (held := claim(idlest_first(gpus), count)) is None:
            time.sleep(_SECONDS_BETWEEN_TRIES)
        for lock in (held or {}).values():
            os.set_inheritable(lock.fileno(), True)
        os.environ.update(environment_for(granted or list(held or ())))
    os.execvp(command[0], command)


if __name__ == "__main__":
    _run_on_free_gpus(int(sys.argv[1]), sys.argv[2:])
