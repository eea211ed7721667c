"""All the input of one training, through torch's DataLoader: its batches, and the sets that are scored."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, get_worker_info

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.runtime_tuning import keep_freed_memory
from spoofkit.base.streams import split_into_batches
from spoofkit.nnet.data.sampler import BatchTask, EvalDataset, TrainDataset, encode_examples, epoch_tasks
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings

_PREFETCHED = 2  # tasks for each loader
BUFFERS_A_LOADER = _PREFETCHED + 1
_UTTERANCES_A_TASK = 16  # of a set that is scored


class _SharedBatches:
    """A loader's batches lie in shared memory. It is reused, since fresh pages cost more than making a batch does.

    A DataLoader gives each loader its tasks in turn, and the next one only when an earlier result has been taken. By
    then the result before that is done with, so one more buffer than `_PREFETCHED` is enough.
    """

    def __init__(self) -> None:
        self._buffers: deque[Tensor] = deque(torch.empty(0) for _ in range(BUFFERS_A_LOADER))

    def empty(self, shape: tuple[int, ...]) -> Tensor:
        count = math.prod(shape)
        self._buffers.rotate()
        if len(self._buffers[0]) < count:
            try:
                storage = torch.UntypedStorage._new_shared(4 * count)
            except RuntimeError as error:
                raise SpoofkitError(
                    f"/dev/shm has no room for a batch of {4 * count / 1e6:.0f} MB, and each loader keeps three there. "
                    "Enlarge it (in Docker, with --shm-size), or lower --loader-workers; with 0 none is needed."
                ) from error
            self._buffers[0] = torch.empty(0, dtype=torch.float32).set_(storage)
        return self._buffers[0][:count].view(shape)


def _empty(shape: tuple[int, ...]) -> Tensor:
    return torch.empty(shape, dtype=torch.float32)


def _assemble(
    task: BatchTask, examples: TrainDataset, loaded: Any, empty: Callable[..., Tensor] = _empty
) -> tuple[Tensor, list[np.ndarray]]:
    """The labels stay arrays, since each tensor that a loader sends costs a file of shared memory."""
    features, is_bonafide = task.assemble(examples, loaded, empty)
    auxiliary_labels = examples.auxiliary_labels_of(task.plan[:, task.places], is_bonafide)
    return features, [is_bonafide, *auxiliary_labels]


@dataclass
class _Batches(Dataset[Any]):
    """Its keys are tasks. Where the features need a device, a loader does all that comes before that."""

    examples: TrainDataset
    shared: _SharedBatches | None = None  # each loader makes its own

    def __getitem__(self, task: BatchTask) -> Any:
        try:
            loaded = task.load(self.examples)
            if self.examples.encode:
                return list(loaded)
            if get_worker_info() and not self.shared:
                self.shared = _SharedBatches()
            return _assemble(task, self.examples, loaded, self.shared.empty if self.shared else _empty)
        except SpoofkitError as error:
            return error  # raised here, it would come back wrapped in a traceback


@dataclass
class _Utterances(Dataset[Any]):
    utterances: EvalDataset

    def __getitem__(self, indices: Sequence[int]) -> Any:
        try:
            return list(map(self.utterances.load, indices))
        except SpoofkitError as error:
            return error


def _as_it_is(result: Any) -> Any:
    return result


def _start_loader(number: int) -> None:
    threadpool_limits(1)
    keep_freed_memory()


def _data_loader(dataset: Dataset[Any], keys: Sequence[Any], loaders: int, **options: Any) -> DataLoader[Any]:
    return DataLoader(
        dataset,
        batch_size=None,
        sampler=keys,
        num_workers=loaders,
        collate_fn=_as_it_is,
        worker_init_fn=_start_loader,
        generator=torch.Generator(),  # or it would draw from the generator that dropout uses
        **(options if loaders else {}),
    )


def _results(data_loader: DataLoader[Any]) -> Iterator[Any]:
    for result in data_loader:
        if isinstance(result, SpoofkitError):
            raise result
        yield result


def load_utterances(
    utterances: EvalDataset, indices: Sequence[int], loaders: int, start_method: str | None = None
) -> Iterator[list[Any]]:
    """Yield what `load` gives for each."""
    tasks = split_into_batches(indices, _UTTERANCES_A_TASK)
    for loaded in _results(_data_loader(_Utterances(utterances), tasks, loaders, multiprocessing_context=start_method)):
        yield from loaded


def covering_all_frames(examples: TrainDataset, lengths: Sequence[int], frames: int) -> TrainDataset:
    return replace(examples, crops=-(-np.array(lengths) // frames))


def frame_counts(train: EvalDataset, loaders: int) -> list[int]:
    utterances = train.encode(load_utterances(train, range(len(train.is_bonafide)), loaders))
    return [sum(map(len, blocks)) for blocks in utterances]


class DataLoaders:
    """The loaders of the batches last for the whole training. `sets` has `train` and `dev`."""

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
        self._start_method = start_method
        self._tasks: list[BatchTask] = []  # of the present epoch
        options = {"pin_memory": pinned, "persistent_workers": True, "multiprocessing_context": start_method}
        self._loader = _data_loader(_Batches(examples), self._tasks, loaders, prefetch_factor=_PREFETCHED, **options)

    def batches(
        self,
        network: NetworkSettings,
        training: TrainingSettings,
        seed: list[int],
        places: range,
        first_step: int = 0,
        waited: Callable[[float], None] = lambda seconds: None,
    ) -> Iterator[tuple[Tensor, ...]]:
        """Yield an epoch's features, (batch, feat_dim, frames), with the classes and any auxiliary labels.

        The features hold only until the next batch is asked for. `waited` gets the seconds of each wait for the
        loaders. A frozen encoder's time is work, and is not among them.
        """
        tasks = epoch_tasks(self.examples, network, training, seed, places)
        self._tasks[:] = [task for task in tasks if task.first + len(task.plan) > first_step]
        asked = time.monotonic()
        for task, result in zip(self._tasks, _results(self._loader), strict=True):
            waited(time.monotonic() - asked)
            if self.examples.encode:
                result = _assemble(task, self.examples, encode_examples(result, self.examples.encode))
            features, labels = result
            steps = zip(features.transpose(2, 3), *map(torch.from_numpy, labels), strict=True)
            yield from islice(steps, max(0, first_step - task.first), None)
            asked = time.monotonic()

    def utterances(self, name: str, indices: Sequence[int]) -> Iterator[list[Any]]:
        return load_utterances(self.sets[name], indices, self.loaders, self._start_method)

    def close(self) -> None:
        """End the loaders."""
        self._loader = _data_loader(self._loader.dataset, self._tasks, loaders=0)
