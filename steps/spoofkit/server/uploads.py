"""Taking in a request's audio within the limits. It is only ever bytes, and is gone when the request ends."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import ClientDisconnect, Request

from spoofkit.server.options import ServerOptions
from spoofkit.server.refusals import Refusal, client_gone

UPLOAD_NAME = "<upload>"
_SLOWEST_BYTES_A_SECOND = 500  # a third of the thinnest telephone codec; a trickle must not hold a place for ever


def _too_large(options: ServerOptions) -> Refusal:
    return Refusal(
        413, "too_large", f"The upload is larger than the limit of {options.max_mb:g} MB. Cut it into parts."
    )


async def _body_chunks(request: Request, options: ServerOptions) -> AsyncIterator[bytes]:
    """Yield the body as it arrives. Only the time spent waiting for the client counts against it."""
    chunks = request.stream()
    size = 0
    waited = 0.0
    while True:
        started = asyncio.get_running_loop().time()
        patience = min(options.timeout, options.timeout + size / _SLOWEST_BYTES_A_SECOND - waited)
        try:
            async with asyncio.timeout(patience):
                chunk = await anext(chunks, b"")
        except ClientDisconnect as error:
            raise client_gone() from error
        except TimeoutError as error:
            raise Refusal(408, "stalled", "The upload stalled. Send it again.") from error
        if not chunk:
            return
        waited += asyncio.get_running_loop().time() - started
        size += len(chunk)
        if size > 1e6 * options.max_mb:
            raise _too_large(options)
        yield chunk


class _FormFile:
    """Picks the field `file` out of a form as it arrives."""

    def __init__(self, boundary: bytes) -> None:
        self.name = UPLOAD_NAME
        self.count = 0
        self.has_ended = False
        self._headers = bytearray()
        self._is_in_file = False
        self._content: list[bytes] = []
        callbacks: Any = {
            "on_header_field": self._add_to_headers,
            "on_header_value": self._add_to_headers,
            "on_header_end": lambda: self._headers.extend(b"\n"),
            "on_headers_finished": self._start_part,
            "on_part_data": self._add_content,
            "on_end": lambda: setattr(self, "has_ended", True),
        }
        self._parser = MultipartParser(boundary, callbacks)

    def _add_to_headers(self, data: bytes, start: int, end: int) -> None:
        self._headers.extend(data[start:end])

    def _start_part(self) -> None:
        lines = [line for line in bytes(self._headers).split(b"\n") if line.lower().startswith(b"content-disposition")]
        _, fields = parse_options_header(lines[0][len(b"content-disposition") :] if lines else b"")
        self._headers.clear()
        self._is_in_file = fields.get(b"name") == b"file"
        self.count += 1
        if not self._is_in_file or self.count > 1:
            raise Refusal(
                422,
                "bad_request",
                "A form must have one field, `file`, with the audio's own bytes. Options go in the URL.",
            )
        self.name = fields.get(b"filename", b"").decode(errors="replace")[:255] or UPLOAD_NAME

    def _add_content(self, data: bytes, start: int, end: int) -> None:
        self._content.append(data[start:end])

    def feed(self, chunk: bytes) -> bytes:
        self._parser.write(chunk)
        content = b"".join(self._content)
        self._content.clear()
        return content


class Upload:
    """The audio of a request: its body, or the field `file` of a form."""

    def __init__(self, request: Request, options: ServerOptions) -> None:
        if int(request.headers.get("content-length", 0)) > 1e6 * options.max_mb:
            raise _too_large(options)
        self._chunks = _body_chunks(request, options)
        kind, fields = parse_options_header(request.headers.get("content-type", ""))
        self._is_form = kind == b"multipart/form-data"
        self._boundary = fields.get(b"boundary", b"")
        self.name = UPLOAD_NAME

    async def chunks(self) -> AsyncIterator[bytes]:
        if not self._is_form:
            async for chunk in self._chunks:
                yield chunk
            return
        malformed = Refusal(422, "bad_request", "The form is malformed, or has no field `file`. Send it again.")
        try:
            form = _FormFile(self._boundary)
            async for chunk in self._chunks:
                if content := form.feed(chunk):
                    self.name = form.name
                    yield content
        except FormParserError as error:
            raise malformed from error
        if not (form.count and form.has_ended):
            raise malformed
