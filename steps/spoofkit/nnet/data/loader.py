"""All the input of one training: its batches, and the sets that are scored between epochs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spoofkit.base.streams import split_into_batches
from spoofkit.nnet.data.buffers import BatchHandle, SharedBuffers
from spoofkit.nnet.data.sampler import BatchTask, EvalDataset, TrainDataset, epoch_tasks
from spoofkit.nnet.data.worker_pool import TASKS_AHEAD, WorkerPool
from spoofkit.nnet.devices import DistributedContext
from spoofkit.nnet.settings import SCORED_TOGETHER, NetworkSettings, TrainingSettings

_TASKS_IN_HAND = 3  # the last step's, this one's, and the one that is being unpacked


class _Source(NamedTuple):
    examples: TrainDataset
    sets: Mapping[str, EvalDataset]
    buffers: SharedBuffers


def _make_steps(steps: BatchTask, buffer: int | None, source: _Source) -> tuple[BatchHandle, list[np.ndarray]]:
    features, is_bonafide = steps(source.examples, partial(source.buffers.empty, buffer))
    auxiliary_labels = source.examples.auxiliary_labels_of(steps.plan[:, steps.places], is_bonafide)
    return source.buffers.pack(buffer, features), [is_bonafide, *auxiliary_labels]


def _load_group(name: str, indices: Sequence[int], source: _Source) -> list[list[np.ndarray]]:
    return [list(source.sets[name].load(index)) for index in indices]


def _count_frames(indices: Sequence[int], train: EvalDataset) -> list[int]:
    return [sum(map(len, train.load(index))) for index in indices]


def covering_all_frames(examples: TrainDataset, lengths: Sequence[int], frames: int) -> TrainDataset:
    return replace(examples, crops=-(-np.array(lengths) // frames))


def frame_counts(train: EvalDataset, loaders: int) -> list[int]:
    tasks = [
        partial(_count_frames, group) for group in split_into_batches(range(len(train.is_bonafide)), SCORED_TOGETHER)
    ]
    return [count for counts in WorkerPool(train, loaders).run(tasks) for count in counts]


class DataLoaders:
    """One pool of loaders serves it all, and lasts for the whole training. `sets` has `train` and `dev`."""

    def __init__(
        self,
        examples: TrainDataset,
        sets: Mapping[str, EvalDataset],
        loaders: int = 0,
        pinned: bool = False,
        start_method: str | None = None,
    ) -> None:
        self.examples = examples
        self.sets = sets
        self.loaders = loaders
        self._pinned = pinned
        self._buffers = SharedBuffers(TASKS_AHEAD * loaders + _TASKS_IN_HAND if loaders else 0)
        self._pool = WorkerPool(_Source(examples, sets, self._buffers), loaders, start_method)

    def batches(
        self, network: NetworkSettings, training: TrainingSettings, seed: list[int], places: range
    ) -> Iterator[tuple[Tensor, ...]]:
        """Yield an epoch's features, (batch, feat_dim, frames), with the classes and any auxiliary labels."""
        self._buffers.take_back()
        planned = epoch_tasks(self.examples, network, training, seed, places)
        for handle, labels in self._pool.run(partial(_make_steps, steps, self._buffers.lend()) for steps in planned):
            features = torch.from_numpy(self._buffers.unpack(handle))
            if self._pinned:
                features = features.pin_memory()
            yield from zip(features.transpose(2, 3), *map(torch.from_numpy, labels), strict=True)

    def groups(self, name: str, distributed: DistributedContext) -> tuple[Iterator[list[list[np.ndarray]]], int]:
        """This process's groups of a set's utterances, and how many there are."""
        groups = split_into_batches(range(len(self.sets[name].is_bonafide)), SCORED_TOGETHER)
        tasks = [partial(_load_group, name, groups[number]) for number in distributed.shard(len(groups))]
        return self._pool.run(tasks), len(tasks)

    def close(self) -> None:
        self._pool.close()
