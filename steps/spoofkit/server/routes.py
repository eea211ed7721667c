"""The routes of the server."""

from functools import partial
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import HTMLResponse, JSONResponse, Response

from spoofkit.base.templating import template
from spoofkit.detection.answer import Detection
from spoofkit.detection.detector import Detector
from spoofkit.detection.request import WINDOW_SECONDS
from spoofkit.server.access import AccessControl
from spoofkit.server.exchange import Exchange, Service
from spoofkit.server.monitoring import Monitor, Tracing
from spoofkit.server.page_answers import PageQuery, answer_page
from spoofkit.server.refusals import EXPECTED_ERRORS, as_refusal
from spoofkit.server.replies import refusal_response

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


async def _answer_detect(detector: Detector, query: DetectQuery, exchange: Exchange) -> None:
    audio = await exchange.audio(query.rate, query.format)
    detection = await exchange.in_thread(partial(detector.detect, audio, **query.of_detector()))
    exchange.trace.record(detection)
    await exchange.reply.whole(JSONResponse(detection.as_dict()))


async def _answer_scan(detector: Detector, query: ScanQuery, exchange: Exchange) -> None:
    audio = await exchange.audio(query.rate, query.format, is_live=True)
    next_answer = partial(next, detector.scan(audio, verdict=True, **query.of_detector()))
    while (detection := await exchange.in_thread(next_answer)).start is not None:
        await exchange.reply.line(detection.as_dict())
    exchange.trace.record(detection)
    await exchange.reply.line(detection.as_dict(), is_last=True)


def build_app(detector: Detector, service: Service, token: str = "") -> FastAPI:
    card = detector.card
    options = service.options
    monitor = Monitor(card, service.capacity)
    refusals: dict[int | str, dict[str, Any]] = {status: {"model": RefusalBody} for status in (401, 413, 422, 503)}
    app = FastAPI(title="spoofkit", version=card.version, docs_url=None, redoc_url=None, responses=refusals)
    app.add_middleware(AccessControl, token=token)
    app.add_middleware(Tracing, monitor=monitor)

    async def refuse(request: Request, error: Exception) -> Response:
        return refusal_response(request.scope, as_refusal(error))

    for kind in EXPECTED_ERRORS:
        app.add_exception_handler(kind, refuse)

    @app.get("/", response_class=HTMLResponse)
    async def upload_page() -> Response:
        page = template("server/upload_page.html").render(needs_token=bool(token), options=options)
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    @app.head("/health", include_in_schema=False)
    @app.get("/health")
    async def health() -> dict[str, Any]:
        """The model's digest and attack types, and the limits."""
        limits = {name: getattr(options, name) for name in ("max_mb", "max_seconds", "max_waiting")}
        model = {"attack_types": card.attack_types, "version": card.version, "model_sha256": card.sha256}
        return {"status": "ok", **model, "limits": limits}

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """The counts, the scores, the latency and the queue, in Prometheus's text format."""
        return Response(generate_latest(monitor.registry), media_type=CONTENT_TYPE_LATEST)

    @app.post("/detect", openapi_extra=_AUDIO_BODY, responses={200: {"model": Detection}})
    async def detect(request: Request, query: Annotated[DetectQuery, Query()]) -> Response:
        """The answer for one recording, as `spoofkit detect --json` prints it."""
        return Exchange(service, request, partial(_answer_detect, detector, query))

    @app.post("/scan", openapi_extra=_AUDIO_BODY)
    async def scan(request: Request, query: Annotated[ScanQuery, Query()]) -> Response:
        """One line for each window as the audio arrives, and then the verdict. A later refusal is the last line."""
        return Exchange(service, request, partial(_answer_scan, detector, query))

    @app.post("/page/entry", include_in_schema=False)
    async def page_entry(request: Request, query: Annotated[PageQuery, Query()]) -> Response:
        return Exchange(service, request, partial(answer_page, detector, query))

    return app
