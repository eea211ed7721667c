"""Processes that work ahead of the main one, with results in the order of the tasks and in bounded memory."""

import logging
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from itertools import chain, islice
from typing import Any, Generic, TypeVar

from spoofkit.base import runtime_tuning
from spoofkit.base.console import log, warn_once
from spoofkit.base.cores import THREAD_VARIABLES, job_cores
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.streams import Raised, count_bytes, with_error_last

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")
_TASKS_WORTH_A_START = 32
_MOST_DEFAULT_WORKERS = 16
_MOST_BYTES_AHEAD = 128 << 20
_NICENESS = 5  # all their results wait for the main process, so that one goes first and they fill the gaps
_ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")
_IDLE_SECONDS = 60  # after which a worker ends, to be started again when it is needed

_state: Any = None  # of a worker


def default_workers(uses_gpu: bool) -> int:
    """Return the number that suits the job's cores. A GPU gets one to itself, unless that leaves a lone worker."""
    cores = job_cores()
    spare = cores - 1 if uses_gpu and cores > 2 else cores
    return 0 if cores == 1 else min(spare, _MOST_DEFAULT_WORKERS)


class _Warnings(logging.Handler):
    """Keeps a worker's warnings, for the main process to give."""

    messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)  # a forked one holds its parent's locks on files, so it must not linger
    os.kill(os.getpid(), signal.SIGKILL)


def _start_worker(state: object, parent: int) -> None:
    from threadpoolctl import threadpool_limits

    global _state
    _state = state
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent alone answers an interrupt
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.nice(_NICENESS)
    os.environ.update(_ONE_THREAD)
    threadpool_limits(1)  # of the libraries that are loaded already
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    log.handlers = [_Warnings()]
    runtime_tuning.keep_freed_memory()


def _work(function: Callable[[Any, T], R], task: T) -> tuple[R, int, list[str]]:
    _Warnings.messages = []
    result = function(_state, task)
    return result, count_bytes(result), _Warnings.messages


class Workers(Generic[S]):
    """Each of `count` processes has a copy of `state`. They start only once there is enough work for them."""

    def __init__(self, state: S, count: int, most_ahead: int) -> None:
        self.state = state
        self.count = count
        self._most_ahead = most_ahead  # in tasks
        self._lock = threading.Lock()
        self._executor: Executor | None = None

    def _start(self) -> Executor:
        start: dict[str, Any] = {"initializer": _start_worker, "initargs": (self.state, os.getpid())}
        # A forked worker is ready at once. But the threads of a program that is not ours could hold a lock.
        if runtime_tuning.is_own_program and sys.platform == "linux":
            from concurrent.futures import ProcessPoolExecutor
            from multiprocessing import get_context

            return ProcessPoolExecutor(self.count, get_context("fork"), **start)
        # Unlike those of multiprocessing, these start safely from a program with threads, CUDA, or no main guard.
        from joblib.externals import loky

        return loky.ProcessPoolExecutor(self.count, timeout=_IDLE_SECONDS, env=_ONE_THREAD, **start)

    def _submit(self, function: Callable[[S, T], R], task: T) -> Future[tuple[R, int, list[str]]]:
        with self._lock:
            self._executor = self._executor or self._start()
            return self._executor.submit(_work, function, task)

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown()
            self._executor = None

    def map(self, function: Callable[[S, T], R], tasks: Iterable[T], looks_ahead: bool = True) -> Iterator[R]:
        """Yield `function(state, task)` for each task. Without `looks_ahead`, none is taken before it is needed."""
        remaining = with_error_last(tasks)
        opening = list(islice(remaining, _TASKS_WORTH_A_START)) if self.count and looks_ahead else []
        if len(opening) == _TASKS_WORTH_A_START or (self._executor and len(opening) > 1):
            yield from self._in_processes(function, chain(opening, remaining))
            return
        for task in chain(opening, remaining):
            if isinstance(task, Raised):
                raise task.error
            yield function(self.state, task)

    def _in_processes(self, function: Callable[[S, T], R], tasks: Iterator[T | Raised]) -> Iterator[R]:
        pending: deque[Future[tuple[R, int, list[str]]] | Raised] = deque()
        fewest_ahead = ahead = 2 * self.count
        usual_bytes = 0.0
        try:
            while True:
                for task in islice(tasks, max(0, ahead - len(pending))):
                    pending.append(task if isinstance(task, Raised) else self._submit(function, task))
                if not pending:
                    return
                first = pending.popleft()
                if isinstance(first, Raised):
                    raise first.error
                result, size, warnings = first.result()
                for message in warnings:
                    warn_once(message)
                usual_bytes = max(size, 0.9 * usual_bytes, 1)
                ahead = fewest_ahead + min(self._most_ahead, int(_MOST_BYTES_AHEAD / usual_bytes))
                yield result
        except BrokenExecutor as error:
            self._executor = None
            raise SpoofkitError(
                "a worker was killed, most likely for want of memory. Give fewer, or more memory."
            ) from error
        finally:
            for future in pending:
                if isinstance(future, Future):
                    future.cancel()
