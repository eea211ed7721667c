"""Starting the server."""

import os
import socket

import uvicorn

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.detection.detector import load
from spoofkit.server.access import is_loopback
from spoofkit.server.options import TOKEN_VARIABLE, ServerOptions
from spoofkit.server.routes import build_app

_SECONDS_TO_FINISH = 5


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
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token and not is_loopback(options.host):
        raise SpoofkitError(
            f"on {options.host}, others could reach the server. Set {TOKEN_VARIABLE} to a long secret that every "
            "request must send, or leave --host out."
        )
    detector = load(model, options.device, trust_code=options.trust_code, precision=options.precision, workers=0)
    if not detector.card.can_score_audio:
        raise SpoofkitError(f"{model} takes external features, so it cannot score audio. Name another model.")
    # The access log is off, since a URL or a header could hold anything.
    config = uvicorn.Config(
        build_app(detector, options, token),
        log_level="warning",
        access_log=False,
        lifespan="off",
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    with _listen(options) as listener:
        host = f"[{options.host}]" if ":" in options.host else options.host
        print(f"Serving {model} at http://{host}:{listener.getsockname()[1]}/", flush=True)
        try:
            uvicorn.Server(config).run([listener])
        except KeyboardInterrupt:
            log.info("stopped")
