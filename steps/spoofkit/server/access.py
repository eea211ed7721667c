"""Who may ask. A page elsewhere must not reach a server on the loopback through the user's browser."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from spoofkit.server.options import TOKEN_VARIABLE


class Refusal(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.body = {"code": code, "message": message}

    def response(self) -> JSONResponse:
        headers = {"Connection": "close"}  # so that the rest of an upload is not read
        headers |= {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(self.status, {})
        return JSONResponse(self.body, self.status, headers)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _names_the_loopback(host_header: str) -> bool:
    try:
        address = urlsplit(f"//{host_header}")
        return address.username is None and is_loopback(address.hostname or "")
    except ValueError:
        return False


class AccessControl:
    """With a token, every route but the empty upload page demands it."""

    def __init__(self, app: ASGIApp, is_local: bool, token: str) -> None:
        self._app = app
        self._is_local = is_local
        self._token = token

    def _refusal(self, scope: Scope) -> Refusal | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        if self._is_local and not _names_the_loopback(host):
            return Refusal(
                403, "foreign_host", "This server answers only as localhost. Use the address that it printed."
            )
        if self._is_local and headers.get("origin", f"http://{host}") != f"http://{host}":
            return Refusal(403, "foreign_origin", "This server answers no page but its own.")
        scheme, _, token = headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and hmac.compare_digest(token.encode("latin-1"), self._token.encode())
        if self._token and not has_token and scope["path"] != "/":
            return Refusal(401, "unauthorized", f"Send the server's {TOKEN_VARIABLE} as `Authorization: Bearer TOKEN`.")
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal.response() if refusal else self._app)(scope, receive, send)
