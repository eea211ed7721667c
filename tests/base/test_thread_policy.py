"""How idle threads wait. The times are in tests/benchmarks/threads.py."""

import sys

import pytest

from helpers import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the policy watches /proc")

# It prints the threads that a shared machine adds, whether they go again, and whether a step of training is the same.
PROGRAM = """
import os, time
from spoofkit.base import thread_policy
thread_policy.share_cores()
import torch

def thread_count():
    return len(os.listdir("/proc/self/task"))

def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()

def gradient():
    torch.manual_seed(0)
    layer = torch.nn.Conv2d(4, 8, 3)
    layer(torch.randn(8, 4, 64, 64)).square().sum().backward()
    return layer.weight.grad

is_shared = False
thread_policy.are_cores_shared = lambda threads: time.sleep(0.01) or is_shared
torch.set_num_threads(2)
thread_policy.adapt_to_load(2)
when_idle, idle_count = gradient(), thread_count()
is_shared = True
has_sleepers = wait_for(lambda: thread_count() > idle_count + len(os.sched_getaffinity(0)))
when_shared = gradient()
is_shared = False
print(has_sleepers, wait_for(lambda: thread_count() == idle_count), torch.equal(when_idle, when_shared))
"""


def test_the_policy_follows_the_load_and_changes_no_result():
    assert run("python3", "-c", PROGRAM).stdout.split() == ["True", "True", "True"]
