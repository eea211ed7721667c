"""Sending a reply to a client that may be slow, or gone."""

import asyncio
import json
from contextlib import suppress
from typing import Any

from starlette.responses import JSONResponse, Response
from starlette.types import Message, Scope, Send

from spoofkit.server.monitoring import Trace
from spoofkit.server.refusals import Refusal

_PIECE_BYTES = 1 << 16
_SECONDS_TO_REFUSE = 1
_HEADERS_OF_LINES = [(b"content-type", b"application/x-ndjson"), (b"x-accel-buffering", b"no")]  # nginx would hold them


def refusal_response(scope: Scope, refusal: Refusal) -> Response:
    Trace.of(scope).record(refusal)
    return JSONResponse(refusal.body, refusal.status, refusal.headers)


class Reply:
    """Either one response, or lines of JSON. Starlette's own stream of lines would take the request's bytes."""

    def __init__(self, scope: Scope, send: Send, timeout: float) -> None:
        self._scope = scope
        self._send = send
        self._timeout = timeout
        self._has_begun = False

    async def _send_in_time(self, message: Message) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                await self._send(message)
        except TimeoutError as error:
            raise Refusal(408, "stalled", "The client has stopped reading.") from error

    async def _begin(self, status: int, headers: list[tuple[bytes, bytes]]) -> None:
        if not self._has_begun:
            await self._send_in_time({"type": "http.response.start", "status": status, "headers": headers})
            self._has_begun = True

    async def _write(self, content: bytes, is_last: bool) -> None:
        for start in range(0, len(content), _PIECE_BYTES):
            end = start + _PIECE_BYTES
            has_more = end < len(content) or not is_last
            await self._send_in_time({"type": "http.response.body", "body": content[start:end], "more_body": has_more})

    async def whole(self, response: Response) -> None:
        await self._begin(response.status_code, response.raw_headers)
        await self._write(bytes(response.body), is_last=True)

    async def line(self, value: Any, is_last: bool = False) -> None:
        await self._begin(200, _HEADERS_OF_LINES)
        await self._write(json.dumps(value).encode() + b"\n", is_last)

    async def refuse(self, refusal: Refusal) -> None:
        """Once the status has been sent, the refusal is the last line."""
        response = refusal_response(self._scope, refusal)
        self._timeout = _SECONDS_TO_REFUSE
        with suppress(Refusal):
            await (self.line(refusal.body, is_last=True) if self._has_begun else self.whole(response))
