"""Passes over the training data, with a checkpoint after each.

The data is cut into shards of a fixed size, and a thread or a task takes whole shards. So the single-precision sums
are the same however the work is shared.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from spoofkit.backends.backend import sum_stats
from spoofkit.base.console import log, progress
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.recipe import recipe_root
from spoofkit.base.tensors import Arrays, load_arrays, save_arrays
from spoofkit.features.settings import FeatureSettings
from spoofkit.jobs.dispatcher import ARRAY_INDEX, Dispatcher
from spoofkit.kaldi.partition import PartOptions
from spoofkit.models.config import Config, SystemSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.run_options import DispatchOptions
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.migration import checkpoint_fingerprint

SHARD_UTTERANCES = 50


def _shards(train: LabelledData) -> list[range]:
    everything = range(len(train.names))
    return [everything[first : first + SHARD_UTTERANCES] for first in everything[::SHARD_UTTERANCES]]


def accumulate_part(checkpoint: Path, data: Path, output: Path, part: PartOptions) -> None:
    """One task of the array job."""
    state, note = load_arrays(checkpoint)
    config = Config.from_dict(note["settings"], str(checkpoint))
    train = LabelledData(data, FrontEnd(config[FeatureSettings]))
    shards = part.of(_shards(train))
    step = config.backend_class.PASSES[note["next"]]
    statistics = map(step.accumulator(state, train), progress(shards, note["next"], len(shards)))
    save_arrays(output, step.fold(state, statistics))


def _in_threads(accumulate: Callable[[range], Arrays], shards: list[range], threads: int) -> Iterator[Arrays]:
    """Yield the statistics in the order of the shards, so that their sum does not depend on the threads."""
    with threadpool_limits(1 if threads > 1 else None):
        yield from Parallel(threads, prefer="threads", return_as="generator")(map(delayed(accumulate), shards))


def run_passes(
    names: Sequence[str], config: Config, train: LabelledData, folder: Path, tasks: int
) -> tuple[Arrays, dict[str, Any]]:
    """The final state, and the history. With `tasks`, each pass is an array job; with 0, it runs here."""
    checkpoint = ModelDir(folder).checkpoint_file
    fingerprint = checkpoint_fingerprint(folder, config, [train.data.path], train.front_end)
    state, note = load_arrays(checkpoint) if checkpoint.exists() else ({}, {})
    if note.get("fingerprint") == fingerprint:
        log.info(f"resuming after pass {len(note['history'])}")
    else:
        state = config.backend_class.start(config, train, config[SystemSettings].seed)
        note = {"history": []}
    history = note["history"]
    note |= {"fingerprint": fingerprint, "settings": config.as_dict()}
    for name in progress(names[len(history) :], f"training {folder.name}", len(names) - len(history)):
        save_arrays(checkpoint, state, {**note, "next": name})
        step = config.backend_class.PASSES[name]
        started = time.monotonic()
        if tasks:
            statistics = _dispatched(checkpoint, train, config[DispatchOptions].cmd, tasks, len(history) + 1)
        else:
            threads = config[DispatchOptions].num_threads
            statistics = step.fold(state, _in_threads(step.accumulator(state, train), _shards(train), threads))
        summing = time.monotonic() - started
        state = step.update(state, statistics, config)
        history.append({"pass": name, "seconds": time.monotonic() - started, "summing_seconds": summing})
        if "objective" in statistics:
            history[-1]["objective"] = float(statistics["objective"] / statistics["count"])
        log.info(f"pass {len(history)} of {len(names)} ({name}): {history[-1]['seconds']:.1f} s")
    save_arrays(checkpoint, state, note)
    return state, {"passes": history}


def _dispatched(checkpoint: Path, train: LabelledData, cmd: str, tasks: int, number: int) -> Arrays:
    folder = checkpoint.parent
    # Named anew each time: tasks of a killed run may still be in a cluster's queue.
    prefix = folder / ".statistics" / os.urandom(4).hex()
    command = [recipe_root() / "local/accumulate_stats.py", f"--part={ARRAY_INDEX}", f"--num-parts={tasks}"]
    command += [checkpoint, train.data.path, f"{prefix}.{ARRAY_INDEX}"]
    if Dispatcher.of(cmd).on_cpu().run(tasks, folder / f"log/accumulate.{number}.{ARRAY_INDEX}.log", command):
        raise SpoofkitError("an array job failed. Fix what its log names, and run the same command again.")
    statistics = sum_stats(load_arrays(Path(f"{prefix}.{task}"))[0] for task in range(1, tasks + 1))
    shutil.rmtree(prefix.parent, ignore_errors=True)
    return statistics
