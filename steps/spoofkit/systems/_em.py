"""Passes over the training data as array jobs, with a checkpoint after each.

The data is cut into shards of a fixed size, and a task takes whole shards. So the single-precision sums are the same
whatever the number of tasks.
"""

import importlib
import os
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit._console import log, progress
from spoofkit._files import recipe_root
from spoofkit._tensors import Arrays, load_arrays, save_arrays
from spoofkit.features._settings import FeatureSettings
from spoofkit.jobs._submit import ARRAY_INDEX, submit_array
from spoofkit.kaldi._partition import PartOptions
from spoofkit.systems._config import Config
from spoofkit.systems._frontend import FrontEnd
from spoofkit.systems._settings import DispatchOptions
from spoofkit.systems._training import LabelledData, fingerprint

_SHARD_UTTERANCES = 50
CHECKPOINT = "checkpoint.safetensors"


class Pass(NamedTuple):
    """`accumulator` turns the state into a function from a shard to its statistics; `update` gives the next state."""

    accumulator: Callable[[Arrays, LabelledData], Callable[[range], Arrays]]
    update: Callable[[Arrays, Arrays, Config], Arrays]


def _passes(config: Config) -> dict[str, Pass]:
    return importlib.import_module(f"spoofkit.systems._{config.backend}").PASSES


def _shards(train: LabelledData) -> list[range]:
    everything = range(len(train.names))
    return [everything[first : first + _SHARD_UTTERANCES] for first in everything[::_SHARD_UTTERANCES]]


def _total(parts: Iterable[Arrays]) -> Arrays:
    total: Arrays = {}
    for statistics in parts:
        for name, array in statistics.items():
            if name in total:
                total[name] += array
            else:
                total[name] = array.copy()
    return total


def accumulate_part(checkpoint: Path, data: Path, output: Path, part: PartOptions) -> None:
    """One task of the array job."""
    state, note = load_arrays(checkpoint)
    config = Config.from_dict(note["settings"], str(checkpoint))
    train = LabelledData(data, FrontEnd(config[FeatureSettings]))
    shards = part.of(_shards(train))
    accumulate = _passes(config)[note["next"]].accumulator(state, train)
    save_arrays(output, _total(map(accumulate, progress(shards, note["next"], len(shards)))))


def run_passes(
    names: Sequence[str],
    start: Callable[[], Arrays],
    config: Config,
    train: LabelledData,
    folder: Path,
    dispatch: DispatchOptions,
) -> tuple[Arrays, dict[str, Any]]:
    """The final state, and the history."""
    checkpoint, identity = folder / CHECKPOINT, fingerprint(config, [train])
    state, note = load_arrays(checkpoint) if checkpoint.exists() else ({}, {})
    if note.get("fingerprint") == identity:
        log.info(f"resuming after pass {len(note['history'])}")
    else:
        state, note = start(), {"fingerprint": identity, "settings": config.as_dict(), "history": []}
    history = note["history"]
    for name in progress(names[len(history) :], f"training {folder.name}", len(names) - len(history)):
        started = time.monotonic()
        save_arrays(checkpoint, state, {**note, "next": name})
        step = _passes(config)[name]
        if dispatch.cmd:
            statistics = _dispatched(checkpoint, train, dispatch, len(history) + 1)
        else:
            statistics = _total(map(step.accumulator(state, train), _shards(train)))
        state = step.update(state, statistics, config)
        history.append({"pass": name, "seconds": time.monotonic() - started})
        if "objective" in statistics:
            history[-1]["objective"] = float(statistics["objective"] / statistics["count"])
    save_arrays(checkpoint, state, note)
    return state, {"passes": history}


def _dispatched(checkpoint: Path, train: LabelledData, dispatch: DispatchOptions, number: int) -> Arrays:
    folder, tasks = checkpoint.parent, min(dispatch.nj, len(_shards(train)))
    # Named anew each time: tasks of a killed run may still be in a cluster's queue.
    prefix = folder / "statistics" / os.urandom(4).hex()
    command = [recipe_root() / "local/accumulate_stats.py", f"--part={ARRAY_INDEX}", f"--num-parts={tasks}"]
    command += [checkpoint, train.data.path, f"{prefix}.{ARRAY_INDEX}"]
    submit_array(dispatch.cmd, tasks, folder / f"log/accumulate.{number}.{ARRAY_INDEX}.log", command)
    statistics = _total(load_arrays(Path(f"{prefix}.{task}"))[0] for task in range(1, tasks + 1))
    shutil.rmtree(prefix.parent, ignore_errors=True)
    return statistics
