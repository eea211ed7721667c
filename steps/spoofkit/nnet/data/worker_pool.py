"""Processes that prepare a network's input while it computes."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import torch
from threadpoolctl import threadpool_limits
from torch.utils.data import DataLoader, Dataset

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.runtime_tuning import keep_freed_memory

S = TypeVar("S")
T = TypeVar("T")
TASKS_AHEAD = 2  # of each loader


class _Tasks:
    """A DataLoader's sampler is fixed, so this one stands for the tasks of each run in turn."""

    current: Iterable[Any] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter(self.current)


class _TaskDataset(Dataset[Any]):
    def __init__(self, source: object) -> None:
        self._source = source

    def __getitem__(self, task: Any) -> Any:
        try:
            return task(self._source)
        except SpoofkitError as error:
            return error  # raised here, it would come back wrapped in a traceback


def _no_collation(result: Any) -> Any:
    return result


def _init_worker(number: int) -> None:
    threadpool_limits(1)
    keep_freed_memory()


class WorkerPool(Generic[S]):
    """Runs tasks on `source`, in processes that last until `close`, or with `count` 0 in this one.

    The source and the tasks must survive pickling, since processes do not start by fork everywhere.
    """

    def __init__(self, source: S, count: int, start_method: str | None = None) -> None:
        self.source = source
        self._tasks = _Tasks()
        self._pool: DataLoader[Any] | None = None
        if count:
            self._pool = DataLoader(
                _TaskDataset(source),
                batch_size=None,
                sampler=self._tasks,
                num_workers=count,
                collate_fn=_no_collation,
                prefetch_factor=TASKS_AHEAD,
                worker_init_fn=_init_worker,
                multiprocessing_context=start_method,
                generator=torch.Generator(),  # or it would draw from the generator that dropout uses
                persistent_workers=True,
            )

    def run(self, tasks: Iterable[Callable[[S], T]]) -> Iterator[T]:
        """The results, in the order of the tasks. No task is taken before those of an earlier run have ended."""
        if self._pool is None:
            yield from (task(self.source) for task in tasks)
            return
        self._tasks.current = tasks
        for result in self._pool:
            if isinstance(result, SpoofkitError):
                raise result
            yield result

    def close(self) -> None:
        self._pool = None
