"""Who may ask. A page elsewhere must not reach a server on the loopback through the user's browser."""

import hmac
import ipaddress
import os
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from spoofkit.server.options import TOKEN_VARIABLE
from spoofkit.server.refusals import Refusal
from spoofkit.server.replies import refusal_response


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


def _refusal_without_token(headers: Headers) -> Refusal | None:
    host = headers.get("host", "")
    behind_proxy = f"Behind a proxy, start it with {TOKEN_VARIABLE} set."
    if not _names_the_loopback(host):
        message = f"This server answers only as localhost. Use the address that it printed. {behind_proxy}"
        return Refusal(403, "foreign_host", message)
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return Refusal(403, "foreign_origin", f"This server answers no page but its own. {behind_proxy}")
    return None


class AccessControl:
    """With a token, every route but the empty upload page demands it. No foreign page has it, so any host will do.

    Without one, the server is on the loopback.
    """

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = os.fsencode(token)

    def _refusal(self, scope: Scope) -> Refusal | None:
        headers = Headers(scope=scope)
        if not self._token:
            return _refusal_without_token(headers)
        scheme, _, token = headers.get("authorization", "").encode("latin-1").partition(b" ")
        if scope["path"] == "/" or (scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), self._token)):
            return None
        return Refusal(401, "unauthorized", f"Send the server's {TOKEN_VARIABLE} as `Authorization: Bearer TOKEN`.")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope)
        await (refusal_response(scope, refusal) if refusal else self._app)(scope, receive, send)
