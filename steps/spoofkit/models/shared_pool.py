"""The inference pipeline for many callers at once, as a server has them."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from spoofkit.models.extraction import Inputs
from spoofkit.models.inference import Extracted, Predict, predict_group, uses_gpu

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")


class SharedPool(Generic[S]):
    """It stands in for `Workers`, and for the model's `predict`.

    A caller has one task in it at a time, and tasks are done in the order in which they came. So callers take turns a
    segment at a time, and the segments that wait share a batch.
    """

    def __init__(self, state: S, predict: Predict, group_size: int, threads: int) -> None:
        self._state = state
        self._predict = predict
        self._group_size = group_size
        self._batches_at_once = 1 if uses_gpu(group_size) else threads
        self._executor = ThreadPoolExecutor(threads)
        self._lock = threading.Lock()
        self._waiting: deque[Extracted] = deque()  # each is `about` the future of its outputs

    def map(self, function: Callable[[S, T], R], tasks: Iterable[T], looks_ahead: bool = False) -> Iterator[R]:
        """Yield `function(state, task)` for each task. It never looks ahead."""
        for task in tasks:
            yield self._executor.submit(function, self._state, task).result()

    def predict(self, inputs: Sequence[Inputs]) -> Sequence[Any]:
        if not inputs:
            return []
        outputs: Future[Sequence[Any]] = Future()
        with self._lock:
            self._waiting.append(Extracted(outputs, inputs))
        self._executor.submit(self._predict_waiting)
        return outputs.result()

    def _predict_waiting(self) -> None:
        with self._lock:
            count = min(self._group_size, math.ceil(len(self._waiting) / self._batches_at_once))
            group = [self._waiting.popleft() for _ in range(count)]
        try:
            results = predict_group(self._predict, group) if group else []
        except Exception as fault:  # or their callers would wait for ever
            for item in group:
                item.about.set_exception(fault)
            return
        for future, outputs, error in results:
            if error:
                future.set_exception(error)
            else:
                future.set_result(outputs)
