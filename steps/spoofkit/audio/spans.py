"""Stretches of time in a recording."""

import math
from collections.abc import Iterable, Sequence

Span = tuple[float, float]  # the start and the end, in seconds


def join_spans(spans: Iterable[Sequence[float]]) -> tuple[Span, ...]:
    """Sort the spans, and join those that touch or overlap."""
    joined: list[Span] = []
    for start, end in sorted(map(tuple, spans)):
        if joined and start <= joined[-1][1]:
            start, earlier_end = joined.pop()
            end = max(end, earlier_end)
        joined.append((start, end))
    return tuple(joined)


def total_seconds(spans: Iterable[Span]) -> float:
    return math.fsum(end - start for start, end in spans)


def gaps_between(spans: Sequence[Span], within: Span) -> list[Span]:
    """Return what lies before the first of some joined spans, between each two, and after the last."""
    starts = [within[0], *(end for _, end in spans)]
    ends = [*(start for start, _ in spans), within[1]]
    return list(zip(starts, ends, strict=True))
