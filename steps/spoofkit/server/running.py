"""Starting and stopping the server."""

import asyncio
import os
import socket
import string
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.runtime_tuning import keep_memory_level
from spoofkit.detection.detector import load
from spoofkit.server.access import is_loopback
from spoofkit.server.exchange import Service
from spoofkit.server.options import TOKEN_VARIABLE, ServerOptions
from spoofkit.server.routes import build_app

_SECONDS_FOR_REFUSALS = 1.5


class _Connection(H11Protocol):
    """uvicorn would wait for ever for the head of a request, unless the connection is silent between two."""

    _timer: asyncio.TimerHandle

    def _expect_request(self) -> None:
        last_request = self.cycle

        def close_if_none_came() -> None:
            if self.cycle is last_request:
                self.transport.abort()

        self._timer = self.loop.call_later(self.timeout_keep_alive, close_if_none_came)

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._expect_request()

    def on_response_complete(self) -> None:
        self._timer.cancel()
        self._expect_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Take no new request, finish the others within the grace, refuse what is left, and exit."""
        finishing = asyncio.create_task(super().shutdown(sockets))
        await asyncio.wait([finishing], timeout=self._service.options.grace)
        self._service.has_stopped.set()
        await asyncio.wait([finishing], timeout=_SECONDS_FOR_REFUSALS)
        log.info("stopped")
        os._exit(0)  # Python would wait for a batch that is being scored. No temporary file has a name to be removed.


def _listen(options: ServerOptions) -> socket.socket:
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    try:
        listener = socket.create_server((options.host, options.port), family=family)
    except OSError as error:
        raise SpoofkitError(
            f"cannot listen on {options.host}, port {options.port}: {error.strerror}. Give another --port or --host."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits for a delayed ACK
    return listener


def serve(model: str, options: ServerOptions) -> None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip(string.whitespace)
    if not token and not is_loopback(options.host):
        raise SpoofkitError(
            f"on {options.host}, others could reach the server. Set {TOKEN_VARIABLE} to a long secret that every "
            "request must send, or leave --host out."
        )
    detector = load(
        model, options.device, trust_code=options.trust_code, precision=options.precision, threads=options.worker_count
    )
    if not detector.card.can_score_audio:
        raise SpoofkitError(f"{model} takes external features, so it cannot score audio. Name another model.")
    keep_memory_level()
    service = Service(options)
    # The access log is off, since a URL or a header could hold anything.
    config = uvicorn.Config(
        build_app(detector, service, token),
        http=_Connection,
        ws="none",
        log_level="error",
        access_log=False,
        lifespan="off",
        timeout_keep_alive=options.timeout,  # type: ignore[arg-type]
    )
    with _listen(options) as listener:
        host = f"[{options.host}]" if ":" in options.host else options.host
        print(f"Serving {model} at http://{host}:{listener.getsockname()[1]}/", flush=True)
        try:
            _Server(config, service).run([listener])
        except KeyboardInterrupt:  # before uvicorn has taken the signals over
            log.info("stopped")
