"""Callers that share one pool."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers import wait_until
from spoofkit.base.errors import SpoofkitError
from spoofkit.models.shared_pool import SharedPool


def test_callers_that_wait_share_a_batch_and_a_fault_spoils_only_its_own():
    batches, threads = [], set()
    may_go_on = threading.Event()

    def predict(inputs):
        batches.append(list(inputs))
        threads.add(threading.get_ident())
        may_go_on.wait(30)
        if 3 in inputs:
            raise SpoofkitError("bad")
        return [10 * value for value in inputs]

    pool = SharedPool(None, predict, group_size=16, threads=1)
    with ThreadPoolExecutor(9) as callers:
        results = [callers.submit(pool.predict, [0])]
        wait_until(lambda: batches)
        results += [callers.submit(pool.predict, [value]) for value in range(1, 9)]
        wait_until(lambda: len(pool._waiting) == 8)
        may_go_on.set()
    assert sorted(batches[1]) == list(range(1, 9))
    with pytest.raises(SpoofkitError, match="bad"):
        results.pop(3).result()
    assert [result.result() for result in results] == [[0], [10], [20], [40], [50], [60], [70], [80]]
    assert set(pool.map(lambda state, task: threading.get_ident(), range(3))) == threads
