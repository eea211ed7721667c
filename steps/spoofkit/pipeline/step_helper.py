"""The shell steps' way in; utils/common.sh documents each command.

A step starts one process, which then `serve`s all its requests, since each start of Python is slow on a shared disk.
"""

import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

from spoofkit.augment.settings import STRESS_CHANGES
from spoofkit.base.entry_point import clean_errors
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import wait_for_lock
from spoofkit.features.plugin_options import read_front_end
from spoofkit.jobs.cost_model import USUAL_UTTERANCE_SECONDS, durations, tasks_for
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.request import whole_number
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model_dir import ModelDir
from spoofkit.pipeline.steps import STEPS, Target, start_stale


def _targets(script: str, words: tuple[str, ...]) -> list[Target]:
    end = words.index("--")
    return STEPS[script](dict(word.split("=", 1) for word in words[:end]), *map(Path, words[end + 1 :]))


class _Reply(NamedTuple):
    status: int = 0
    text: str = ""


def _due(script: str, *words: str) -> _Reply:
    return _Reply(text=" ".join(map(str, start_stale(_targets(script, words)))))


def _mark_done(indices: str, script: str, *words: str) -> _Reply:
    targets = _targets(script, words)
    for index in map(int, indices.split()):
        targets[index].conclude()
        targets[index].stamp.finish()
    return _Reply()


def _dispatch(cmd: str, tasks: str, log: str, *command: str) -> _Reply:
    return _Reply(Dispatcher.of(cmd).run(int(tasks), Path(log), command))


def _dispatch_training(cmd: str, processes: str, cores: str, device: str, model: str, *command: str) -> _Reply:
    counts = whole_number("--num-gpus", processes, least=1), whole_number("--num-threads", cores)
    dispatcher, launcher = Dispatcher.of(cmd).for_training(*counts, device)
    checkpoint = ModelDir(Path(model)).checkpoint_file
    return _Reply(dispatcher.run(0, Path(model, "log/train.log"), [*launcher, *command], checkpoint))


def _kind_of_work(word: str) -> str:
    """Resolve `features=CONFIG` or `model=MODEL_DIR` to a key of `COSTS`. Any other word is such a key."""
    what, _, path = word.partition("=")
    if what == "model":
        return "network" if ModelDir(Path(path)).needs_torch else "classic"
    if what == "features" and path:
        return "encoder" if read_front_end(Path(path)).spec.has_encoder else "features"
    return word


def _tasks_for(cmd: str, most: str, minutes: str, kind: str, *sets: str) -> _Reply:
    try:
        task_minutes = float(minutes)
    except ValueError:
        task_minutes = math.nan
    if not task_minutes > 0:
        raise SpoofkitError(f"--task-minutes must be a positive number, not {minutes!r}.")
    most_tasks = whole_number("--nj", most, least=1)
    if kind.startswith("stress="):
        trials = whole_number("--stress-trials", kind.removeprefix("stress="))
        audio_seconds = trials * STRESS_CHANGES * USUAL_UTTERANCE_SECONDS
        kind = "copies"
    else:
        audio_seconds = sum(sum(durations(DataDir(path))) for path in sets)
    return _Reply(text=str(tasks_for(Dispatcher.of(cmd), _kind_of_work(kind), audio_seconds, most_tasks, task_minutes)))


def _lock(descriptor: str, folder: str) -> _Reply:
    wait_for_lock(int(descriptor), Path(folder))
    return _Reply()


_ACTIONS: dict[str, Callable[..., _Reply]] = {
    "due": _due,
    "mark_done": _mark_done,
    "dispatch": _dispatch,
    "dispatch_training": _dispatch_training,
    "tasks_for": _tasks_for,
    "lock": _lock,
}


def _read_word(stream: IO[bytes]) -> str:
    """Read up to the next NUL, which no word of a shell can hold."""
    word = bytearray()
    while (byte := stream.read(1)) not in (b"\0", b""):
        word += byte
    return os.fsdecode(bytes(word))


def _serve() -> None:
    """Answer each request, which is its count of words and then those, with a line of its status and its text."""
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "w") as replies, open(os.devnull) as nothing:
        # Jobs inherit the standard streams, and must neither take a request nor write a reply.
        os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        while count := _read_word(requests):
            action, *words = (_read_word(requests) for _ in range(int(count)))
            print(*_ACTIONS[action](*words), file=replies, flush=True)


def act(script: str, action: str, *words: str) -> None:
    with clean_errors(Path(script).name):
        if action == "serve":
            _serve()
            return
        status, text = _ACTIONS[action](*words)
        if text:
            print(text)
        sys.exit(status)
