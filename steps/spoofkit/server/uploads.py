"""Taking in a request's audio within the limits. It is only ever bytes, and is gone when the request ends."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from typing import Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import ClientDisconnect, Request

from spoofkit.audio.input import AudioInput
from spoofkit.audio.reader import Stream
from spoofkit.base.errors import UnreadableAudio
from spoofkit.server.access import Refusal
from spoofkit.server.options import ServerOptions

UPLOAD_NAME = "<upload>"
_SLOWEST_BYTES_A_SECOND = 500  # a third of the thinnest telephone codec; a trickle must not hold a place for ever


class Places:
    """Counts the requests that are being read, are waiting or are being scored."""

    def __init__(self, count: int) -> None:
        self._free = count

    @contextmanager
    def taken(self) -> Iterator[None]:
        if not self._free:
            raise Refusal(503, "busy", "The server is full. Try again in a moment.")
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


def _too_large(options: ServerOptions) -> Refusal:
    return Refusal(
        413, "too_large", f"The upload is larger than the limit of {options.max_mb:g} MB. Cut it into parts."
    )


def check_stated_size(request: Request, options: ServerOptions) -> None:
    if int(request.headers.get("content-length", 0)) > 1e6 * options.max_mb:
        raise _too_large(options)


async def body_chunks(request: Request, options: ServerOptions) -> AsyncIterator[bytes]:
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
        except (TimeoutError, ClientDisconnect) as error:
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
            raise Refusal(422, "bad_request", "A form must have one field, `file`. Give any options in the URL.")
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
        check_stated_size(request, options)
        self._chunks = body_chunks(request, options)
        self._options = options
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


class PipeToThread:
    """A binary file for a worker thread, whose bytes come from the event loop as the thread asks for them."""

    def __init__(self, first: bytes, chunks: AsyncIterator[bytes]) -> None:
        self._held = first
        self._chunks = chunks
        self._loop = asyncio.get_running_loop()
        self.refusal: Refusal | None = None  # a decoder may swallow an exception, so the route looks here

    async def _next_chunk(self) -> bytes:
        try:
            return await anext(self._chunks, b"")
        except Refusal as refusal:
            self.refusal = refusal
            return b""

    def read(self, size: int) -> bytes:
        self._held = self._held or asyncio.run_coroutine_threadsafe(self._next_chunk(), self._loop).result()
        piece = self._held[:size]
        self._held = self._held[size:]
        return piece


class LimitedAudio(AudioInput):
    """Audio whose decoding ends as soon as it passes the longest duration, or its client has gone."""

    max_seconds: float
    is_abandoned: threading.Event

    def _too_long(self) -> UnreadableAudio:
        message = f"{self.name} is longer than the limit of {self.max_seconds:g} s. Cut it into parts."
        return UnreadableAudio(message, code="too_long")

    def _limited(self, stream: Stream) -> Stream:
        def blocks() -> Iterator[Any]:
            samples = 0
            for block in stream.blocks:
                samples += len(block)
                if samples > self.max_seconds * stream.rate:
                    raise self._too_long()
                if self.is_abandoned.is_set():
                    raise UnreadableAudio("the client has gone.")
                yield block

        return Stream(stream.rate, blocks())

    def stream(self, channel: int | None, warn: Callable[[str], None]) -> Stream:
        if self.stated_seconds() > self.max_seconds:
            raise self._too_long()
        return self._limited(super().stream(channel, warn))

    def stream_live(self, channel: int | None, warn: Callable[[str], None]) -> Stream:
        return self._limited(super().stream_live(channel, warn))
