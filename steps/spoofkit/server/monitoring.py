"""The log and the metrics. One record feeds both, so their counts agree."""

import json
import sys
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from spoofkit.detection.answer import BONAFIDE, DOUBTS, INCONCLUSIVE, SILENT, SPOOF, Detection
from spoofkit.detection.model_card import ModelCard
from spoofkit.server.capacity import Capacity
from spoofkit.server.refusals import Refusal

_REFUSED = "refused"
_ROUTES = ("/detect", "/scan", "/page/entry")
_OTHER_ROUTE = "other"  # a path could be anything, and each value of a label is kept for ever
_SCORE_BUCKETS = (-20, -10, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 10, 20)
_SECONDS_BUCKETS = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)
_LOGGED_FIELDS = ("outcome", "score", "threshold", "doubts", "passages", "speech_seconds", "audio_sha256")


class Monitor:
    def __init__(self, card: ModelCard, capacity: Capacity) -> None:
        self.registry = CollectorRegistry()
        self._model_sha256 = card.sha256
        common: dict[str, Any] = {"namespace": "spoofkit", "registry": self.registry}
        self._requests = Counter("requests", "Answers and refusals", ["route", "outcome"], **common)
        self._doubts = Counter("doubts", "Answers with each doubt", ["doubt"], **common)
        self._refusals = Counter("refusals", "Refusals with each code", ["code"], **common)
        self._scores = Histogram("score", "Scores of the answers", buckets=_SCORE_BUCKETS, **common)
        self._seconds = Histogram("answer_seconds", "Time to the answer", ["route"], buckets=_SECONDS_BUCKETS, **common)
        Gauge("requests_in_progress", "Requests that are held", **common).set_function(lambda: capacity.requests)
        Gauge("queue_length", "Those beyond one for each worker", **common).set_function(lambda: capacity.queue_length)
        Gauge("upload_bytes", "Bytes of audio that are held", **common).set_function(lambda: capacity.upload_bytes)
        Info("model", "The model", **common).info({"sha256": card.sha256, "name": card.name, "version": card.version})
        ProcessCollector(registry=self.registry)

        # A rate misses the first event of a series, unless that was there at 0.
        for route in _ROUTES:
            for outcome in (BONAFIDE, SPOOF, INCONCLUSIVE, _REFUSED):
                self._requests.labels(route, outcome)
        for doubt in DOUBTS:
            self._doubts.labels(doubt)

    def record(self, request_id: str, route: str, seconds: float, result: Detection | Refusal) -> None:
        fields: dict[str, Any]
        if isinstance(result, Refusal):
            fields = {"outcome": _REFUSED, "code": result.code}
            self._refusals.labels(result.code).inc()
        else:
            answer = result.as_dict()
            fields = {name: answer[name] for name in _LOGGED_FIELDS}
            self._seconds.labels(route).observe(seconds)
            if result.decision != SILENT:
                self._scores.observe(result.score)
            for doubt in result.doubts:
                self._doubts.labels(doubt).inc()
        self._requests.labels(route, fields["outcome"]).inc()

        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = {"time": now, "request_id": request_id, "route": route, "seconds": round(seconds, 3), **fields}
        with suppress(OSError):  # a log that is full or closed must not cost the caller its answer
            print(json.dumps(line | {"model_sha256": self._model_sha256}), file=sys.stderr, flush=True)


class Trace:
    """One request. It is recorded once, before the last of its reply is sent."""

    def __init__(self, monitor: Monitor, scope: Scope) -> None:
        self._monitor = monitor
        self._route = scope["path"] if scope["path"] in _ROUTES else _OTHER_ROUTE
        self._started = time.monotonic()
        self._is_recorded = False
        self.request_id = (Headers(scope=scope).get("x-request-id") or uuid.uuid4().hex).encode("latin-1")

    @staticmethod
    def of(scope: Scope) -> "Trace":
        return scope["state"]["trace"]

    def record(self, result: Detection | Refusal) -> None:
        if not self._is_recorded:
            self._is_recorded = True
            request_id = self.request_id.decode(errors="backslashreplace")
            self._monitor.record(request_id, self._route, time.monotonic() - self._started, result)


class Tracing:
    """Gives each request its `Trace`, and each reply the request's id."""

    def __init__(self, app: ASGIApp, monitor: Monitor) -> None:
        self._app = app
        self._monitor = monitor

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        trace = scope.setdefault("state", {})["trace"] = Trace(self._monitor, scope)

        async def send_with_id(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"x-request-id", trace.request_id)]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception:
            trace.record(Refusal(500, "internal_error", ""))
            raise
