"""The routes of the server."""

import asyncio
import json
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Annotated, Any, TypeVar

from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import Receive, Scope, Send

from spoofkit.audio.pipes import TemporaryStore
from spoofkit.base.cores import usable_cores
from spoofkit.base.errors import DiskFull, SpoofkitError
from spoofkit.base.templating import template
from spoofkit.detection.answer import Detection
from spoofkit.detection.detector import Detector
from spoofkit.detection.entries import RecordingEntry, as_data_url, recording_entry
from spoofkit.detection.page import render_detection_page
from spoofkit.detection.request import WINDOW_SECONDS
from spoofkit.server.access import AccessControl, Refusal, is_loopback
from spoofkit.server.options import ServerOptions
from spoofkit.server.uploads import LimitedAudio, PipeToThread, Places, Upload, body_chunks, check_stated_size

T = TypeVar("T")
_MOST_DEFAULT_WORKERS = 4
_SHORTEST_HOP_SECONDS = 0.25  # a shorter one would let one request cost the work of hundreds
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "media-src blob: data:; connect-src 'self'; frame-ancestors 'none'"
)
_BINARY = {"type": "string", "format": "binary"}
_AUDIO_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/octet-stream": {"schema": _BINARY},
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
            },
        },
    }
}


class DetectQuery(BaseModel):
    """The options of `spoofkit detect` that have these names."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    prior: float = Field(default=0.5, gt=0, lt=1)
    threshold: float | None = None
    channel: int | None = Field(default=None, ge=0)
    format: str | None = None
    rate: int | None = None

    def of_detector(self) -> dict[str, Any]:
        return self.model_dump(exclude={"format", "rate"})


class ScanQuery(DetectQuery):
    window: float = Field(WINDOW_SECONDS, ge=2 * _SHORTEST_HOP_SECONDS, le=60)
    hop: float | None = Field(None, ge=_SHORTEST_HOP_SECONDS)


class RefusalBody(BaseModel):
    code: str
    message: str


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, DiskFull):
        return Refusal(503, "busy", "The server has no room for the upload. Try again later.")
    if isinstance(error, SpoofkitError):
        return Refusal(413 if error.code == "too_long" else 422, error.code or "bad_request", str(error))
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, "bad_request", f"{error.detail}. /openapi.json lists the routes.")
    assert isinstance(error, RequestValidationError | ValidationError)
    faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()[:3])
    return Refusal(422, "bad_request", f"{'; '.join(faults)}. See /openapi.json.")


class _StoredUpload:
    """A binary file over what a request has sent."""

    def __init__(self) -> None:
        self.store = TemporaryStore()
        self._position = 0

    def read(self, size: int) -> bytes:
        content = self.store.read(self._position, size)
        self._position += len(content)
        return content

    def seekable(self) -> bool:
        return True  # all of it is here, so it is to be read as a file and not as a pipe


class _LineStream(Response):
    """Sends lines while the request is still being read. Starlette's own stream would take the request's bytes."""

    media_type = "application/x-ndjson"

    def __init__(self, lines: AsyncIterator[Any], timeout: float, held: ExitStack) -> None:
        self.status_code = 200
        self.background = None
        self.init_headers()
        self._lines = lines
        self._timeout = timeout
        self._held = held

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._held:
            await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
            async for line in self._lines:
                message = {"type": "http.response.body", "body": json.dumps(line).encode() + b"\n", "more_body": True}
                try:
                    await asyncio.wait_for(send(message), self._timeout)
                except TimeoutError:  # the client reads nothing
                    return
            await send({"type": "http.response.body"})


class _Service:
    def __init__(self, detector: Detector, options: ServerOptions) -> None:
        workers = options.workers or min(usable_cores(), _MOST_DEFAULT_WORKERS)
        self.detector = detector
        self.options = options
        self.places = Places(workers + options.max_waiting)
        self._scorers = ThreadPoolExecutor(workers)
        self._scanners = ThreadPoolExecutor(workers + options.max_waiting)  # these mostly wait for their audio

    def _audio(self, stream: Any, name: str, query: DetectQuery) -> LimitedAudio:
        audio = LimitedAudio(stream, query.rate, query.format, name)
        audio.max_seconds = self.options.max_seconds
        audio.is_abandoned = threading.Event()
        return audio

    async def _watch(self, request: Request, audio: LimitedAudio) -> None:
        """Tell the decoder when the client has gone. The body must have been read."""
        while (await request.receive())["type"] != "http.disconnect":
            pass
        audio.is_abandoned.set()

    async def score(self, request: Request, query: DetectQuery, work: Callable[[Any], T]) -> T:
        """Read the whole upload, and then do the work in a thread. A slow client holds no thread."""
        upload = Upload(request, self.options)
        with self.places.taken():
            stored = _StoredUpload()
            async for chunk in upload.chunks():
                stored.store.append(chunk)
            audio = self._audio(stored, upload.name, query)
            job = self._scorers.submit(work, audio)
            watching = asyncio.create_task(self._watch(request, audio))
            result = asyncio.wrap_future(job)
            either: list[asyncio.Future[Any]] = [watching, result]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if watching.done() and job.cancel():
                raise Refusal(408, "stalled", "The client has gone.")
            watching.cancel()
            return await result

    async def scan(self, request: Request, query: ScanQuery) -> Response:
        upload = Upload(request, self.options)
        with ExitStack() as held:
            held.enter_context(self.places.taken())

            async def chunks_then_watch() -> AsyncIterator[bytes]:
                async for chunk in upload.chunks():
                    yield chunk
                held_on.append(asyncio.create_task(self._watch(request, audio)) if audio else None)

            held_on: list[asyncio.Task[None] | None] = []
            audio: Any = None
            chunks = chunks_then_watch()
            pipe = PipeToThread(await anext(chunks, b""), chunks)
            audio = self._audio(pipe, upload.name, query)
            held.callback(lambda: [task.cancel() for task in held_on if task])

            def detections() -> Iterator[Detection]:
                yield from self.detector.scan(audio, verdict=True, **query.of_detector())

            answers = detections()

            async def next_answer() -> Detection | None:
                try:
                    answer = await asyncio.wrap_future(self._scanners.submit(next, answers, None))
                except SpoofkitError as error:
                    raise pipe.refusal or _as_refusal(error) from error
                if pipe.refusal:
                    raise pipe.refusal
                return answer

            async def lines(answer: Detection | None) -> AsyncIterator[Any]:
                try:
                    while answer and not audio.is_abandoned.is_set():
                        yield answer.as_dict()
                        answer = await next_answer()
                except Refusal as refusal:  # the status has been sent
                    yield refusal.body

            first = await next_answer()
            return _LineStream(lines(first), self.options.timeout, held.pop_all())


def build_app(detector: Detector, options: ServerOptions, token: str = "") -> FastAPI:
    service = _Service(detector, options)
    card = detector.card
    refusals: dict[int | str, dict[str, Any]] = {status: {"model": RefusalBody} for status in (401, 413, 422, 503)}
    app = FastAPI(title="spoofkit", version=card.version, docs_url=None, redoc_url=None, responses=refusals)
    app.add_middleware(AccessControl, is_local=is_loopback(options.host), token=token)

    async def refuse(request: Request, error: Exception) -> Response:
        return _as_refusal(error).response()

    for kind in (Refusal, SpoofkitError, HTTPException, RequestValidationError, ValidationError):
        app.add_exception_handler(kind, refuse)

    @app.get("/", response_class=HTMLResponse)
    async def upload_page() -> Response:
        page = template("server/upload_page.html").render(needs_token=bool(token), options=options)
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    @app.get("/health")
    async def health() -> dict[str, Any]:
        """The model's digest and attack types, and the limits."""
        limits = {name: getattr(options, name) for name in ("max_mb", "max_seconds", "max_waiting")}
        model = {"attack_types": card.attack_types, "version": card.version, "model_sha256": card.sha256}
        return {"status": "ok", **model, "limits": limits}

    @app.post("/detect", openapi_extra=_AUDIO_BODY, responses={200: {"model": Detection}})
    async def detect(request: Request, query: Annotated[DetectQuery, Query()]) -> Response:
        """The answer for one recording, as `spoofkit detect --json` prints it."""
        detection = await service.score(request, query, lambda audio: detector.detect(audio, **query.of_detector()))
        return JSONResponse(detection.as_dict())

    @app.post("/scan", openapi_extra=_AUDIO_BODY)
    async def scan(request: Request, query: Annotated[ScanQuery, Query()]) -> Response:
        """One line for each window as the audio arrives, and then the verdict. A later refusal is the last line."""
        return await service.scan(request, query)

    @app.post("/page/entry", include_in_schema=False)
    async def page_entry(request: Request) -> Response:
        def examine(audio: Any) -> RecordingEntry:
            detection = detector.detect(audio)
            entry = recording_entry(detection, audio)
            # The browser has the upload itself, and is sent only what it could not play from that.
            return replace(entry, audio_url=as_data_url(audio, detection.channel)) if entry.why_no_player else entry

        return JSONResponse(asdict(await service.score(request, DetectQuery(), examine)))

    @app.post("/page/report", include_in_schema=False)
    async def page_report(request: Request) -> Response:
        check_stated_size(request, options)
        with service.places.taken():
            body = b"".join([chunk async for chunk in body_chunks(request, options)])
            entries = TypeAdapter(list[RecordingEntry]).validate_json(body)
            return HTMLResponse(await asyncio.to_thread(render_detection_page, entries, card))

    return app
