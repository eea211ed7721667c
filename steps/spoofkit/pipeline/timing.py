"""The clocks of a rehearsal's jobs."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
Measured = dict[str, Any]
MEASURED = "measured.json"
TIMED_SECONDS = 2.0
_MOST_TRIES = 4
_SLOW_UTTERANCE_SECONDS = 0.5  # long enough to time, and to gain nothing from a batch


def seconds_of(work: Callable[[], object]) -> float:
    started = time.monotonic()
    work()
    return time.monotonic() - started


def time_scoring(score: Callable[[Sequence[T]], object], utterances: Sequence[T]) -> Measured:
    """The `seconds` for the first `timed` utterances, by a scorer that has already run once.

    It is the best of a few tries. A short first one goes mostly on fresh memory, which a real job pays for once.
    """
    if (alone := seconds_of(lambda: score(utterances[:1]))) > _SLOW_UTTERANCE_SECONDS:
        return {"seconds": alone, "timed": 1}
    tries: list[float] = []
    while sum(tries) < TIMED_SECONDS and len(tries) < _MOST_TRIES:
        tries.append(seconds_of(lambda: score(utterances)))
    return {"seconds": min(tries), "timed": len(utterances)}
