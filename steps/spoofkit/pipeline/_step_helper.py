"""The shell steps' way in; utils/common.sh documents each command."""

import math
import sys
from pathlib import Path

from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import wait_for_lock
from spoofkit.base._program import clean_errors
from spoofkit.jobs._request import whole_number
from spoofkit.jobs._submit import Dispatcher
from spoofkit.jobs._work import tasks_for
from spoofkit.pipeline._steps import STEPS, Unit, begin_due


def _units(script: str, words: tuple[str, ...]) -> list[Unit]:
    end = words.index("--")
    return STEPS[script](dict(word.split("=", 1) for word in words[:end]), *map(Path, words[end + 1 :]))


def _due(script: str, *words: str) -> int:
    print(*begin_due(_units(script, words)))
    return 0


def _mark_done(places: str, script: str, *words: str) -> int:
    units = _units(script, words)
    for place in places.split():
        units[int(place)].conclude()
        units[int(place)].stamp.finish()
    return 0


def _dispatch(cmd: str, tasks: str, log: str, *command: str) -> int:
    return Dispatcher.of(cmd).run(int(tasks), Path(log), command)


def _dispatch_training(cmd: str, processes: str, cores: str, device: str, model: str, *command: str) -> int:
    counts = whole_number("--num-gpus", processes, least=1), whole_number("--num-threads", cores)
    dispatcher, launcher = Dispatcher.of(cmd).for_training(*counts, device)
    return dispatcher.run(0, Path(model, "log/train.log"), [*launcher, *command], Path(model, "checkpoint.safetensors"))


def _tasks_for(cmd: str, most: str, minutes: str, kind: str, *sets: str) -> int:
    try:
        task_minutes = float(minutes)
    except ValueError:
        task_minutes = math.nan
    if not task_minutes > 0:
        raise SpoofkitError(f"--task-minutes must be a positive number, not {minutes!r}.")
    print(tasks_for(Dispatcher.of(cmd), kind, map(Path, sets), whole_number("--nj", most, least=1), task_minutes))
    return 0


def _lock(descriptor: str, folder: str) -> int:
    wait_for_lock(int(descriptor), Path(folder))
    return 0


def act(script: str, action: str, *words: str) -> None:
    with clean_errors(Path(script).name):
        sys.exit(globals()[f"_{action}"](*words))
