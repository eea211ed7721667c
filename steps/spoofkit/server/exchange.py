"""One request with audio, from its first byte to its answer. It ends early if its client goes or the server stops."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from spoofkit.server.capacity import Capacity
from spoofkit.server.held_audio import HeldAudio, UploadSpool
from spoofkit.server.monitoring import Trace
from spoofkit.server.options import ServerOptions
from spoofkit.server.refusals import EXPECTED_ERRORS, Refusal, as_refusal, client_gone
from spoofkit.server.replies import Reply
from spoofkit.server.uploads import Upload

T = TypeVar("T")
_Step = Coroutine[Any, Any, None]


class Service:
    """What all exchanges share."""

    def __init__(self, options: ServerOptions) -> None:
        self.options = options
        self.capacity = Capacity(options)
        self.has_stopped = asyncio.Event()
        # These only decode, and wait for their audio or for the detector's own pool, which does the scoring.
        self.readers = ThreadPoolExecutor(self.capacity.most_requests)


async def _first_to_end(*coroutines: _Step) -> None:
    """Run them until one ends, and raise what it raised. Of several that end together, the first counts."""
    tasks = list(map(asyncio.create_task, coroutines))
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        next(task for task in tasks if task in ended).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class Exchange(Response):
    """`answer` waits for the audio, and sends the reply."""

    reply: Reply

    def __init__(self, service: Service, request: Request, answer: Callable[["Exchange"], _Step]) -> None:
        super().__init__()
        self.trace = Trace.of(request.scope)
        self._service = service
        self._answer = answer
        self._upload = Upload(request, service.options)
        self._spool = UploadSpool()
        self._reserved_bytes = 0
        self._has_begun = asyncio.Event()
        self._has_arrived = asyncio.Event()
        self._job: Future[Any] | None = None

    async def audio(self, rate: int | None = None, format: str | None = None, is_live: bool = False) -> HeldAudio:
        """Wait for the whole upload, so that a slow client holds no thread. If it `is_live`, wait for its start."""
        await (self._has_begun if is_live else self._has_arrived).wait()
        return HeldAudio(self._spool, self._upload.name, rate, format, self._service.options.max_seconds)

    def in_thread(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        self._job = self._service.readers.submit(work)
        return asyncio.wrap_future(self._job)

    async def _listen(self, receive: Receive) -> None:
        """Take the upload as fast as it comes, since only a connection that is being read shows that it has closed."""
        async for chunk in self._upload.chunks():
            self._service.capacity.reserve(len(chunk))
            self._reserved_bytes += len(chunk)
            self._spool.append(chunk)
            self._has_begun.set()
        self._spool.complete()
        self._has_begun.set()
        self._has_arrived.set()
        while (await receive())["type"] != "http.disconnect":
            pass
        raise client_gone()

    async def _wait_for_stop(self) -> None:
        await self._service.has_stopped.wait()
        raise Refusal(503, "stopping", "The server is stopping. Send the recording again once it is back.")

    def _release(self) -> None:
        self._spool.store.close()
        self._service.capacity.release(self._reserved_bytes)

    async def _run(self, receive: Receive) -> None:
        self._service.capacity.admit()
        try:
            await _first_to_end(self._answer(self), self._listen(receive), self._wait_for_stop())
        finally:
            self._spool.abandon()
            if self._job and not self._job.done():  # its thread holds the audio until the end of its segment
                loop = asyncio.get_running_loop()
                self._job.add_done_callback(lambda _: loop.call_soon_threadsafe(self._release))
            else:
                self._release()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.reply = Reply(scope, send, self._service.options.timeout)
        try:
            await self._run(receive)
        except EXPECTED_ERRORS as error:
            await self.reply.refuse(as_refusal(error))
