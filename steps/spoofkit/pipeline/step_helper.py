"""The shell steps' way in; utils/common.sh documents each command."""

import math
import sys
from pathlib import Path

from spoofkit.base.entry_point import clean_errors
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import wait_for_lock
from spoofkit.features.plugin_options import read_front_end
from spoofkit.jobs.cost_model import tasks_for
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.request import whole_number
from spoofkit.pipeline.steps import STEPS, Target, start_stale
from spoofkit.systems.model_dir import ModelDir


def _targets(script: str, words: tuple[str, ...]) -> list[Target]:
    end = words.index("--")
    return STEPS[script](dict(word.split("=", 1) for word in words[:end]), *map(Path, words[end + 1 :]))


def _due(script: str, *words: str) -> int:
    print(*start_stale(_targets(script, words)))
    return 0


def _mark_done(places: str, script: str, *words: str) -> int:
    targets = _targets(script, words)
    for place in places.split():
        targets[int(place)].conclude()
        targets[int(place)].stamp.finish()
    return 0


def _dispatch(cmd: str, tasks: str, log: str, *command: str) -> int:
    return Dispatcher.of(cmd).run(int(tasks), Path(log), command)


def _dispatch_training(cmd: str, processes: str, cores: str, device: str, model: str, *command: str) -> int:
    counts = whole_number("--num-gpus", processes, least=1), whole_number("--num-threads", cores)
    dispatcher, launcher = Dispatcher.of(cmd).for_training(*counts, device)
    return dispatcher.run(0, Path(model, "log/train.log"), [*launcher, *command], ModelDir(Path(model)).checkpoint_file)


def _kind_of_work(word: str) -> str:
    """Resolve `features=CONFIG` or `model=MODEL_DIR` to a key of `COSTS`. Any other word is such a key."""
    what, _, path = word.partition("=")
    if what == "model":
        return "network" if ModelDir(Path(path)).needs_torch else "classic"
    if what == "features" and path:
        return "encoder" if read_front_end(Path(path)).spec.has_encoder else "features"
    return word


def _tasks_for(cmd: str, most: str, minutes: str, kind: str, *sets: str) -> int:
    try:
        task_minutes = float(minutes)
    except ValueError:
        task_minutes = math.nan
    if not task_minutes > 0:
        raise SpoofkitError(f"--task-minutes must be a positive number, not {minutes!r}.")
    most_tasks = whole_number("--nj", most, least=1)
    print(tasks_for(Dispatcher.of(cmd), _kind_of_work(kind), map(Path, sets), most_tasks, task_minutes))
    return 0


def _lock(descriptor: str, folder: str) -> int:
    wait_for_lock(int(descriptor), Path(folder))
    return 0


def act(script: str, action: str, *words: str) -> None:
    with clean_errors(Path(script).name):
        sys.exit(globals()[f"_{action}"](*words))
