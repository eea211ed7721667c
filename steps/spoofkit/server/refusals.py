"""How the server says no."""

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from spoofkit.base.errors import DiskFull, SpoofkitError

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Refusal(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.body = {"code": code, "message": message}
        self.headers = {"Connection": "close", **_HEADERS.get(status, {})}  # so that the rest of an upload is not read


EXPECTED_ERRORS = (Refusal, SpoofkitError, HTTPException, RequestValidationError, ValidationError)


def client_gone() -> Refusal:
    return Refusal(499, "client_gone", "The client has gone.")  # only the log sees it; the status is nginx's


def as_refusal(error: Exception) -> Refusal:
    """`error` is one of `EXPECTED_ERRORS`."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, DiskFull):
        return Refusal(503, "busy", "The server has no room for the upload. Try again later.")
    if isinstance(error, SpoofkitError):
        how = " Send the bytes as the body, or as the field `file` of a form." if error.code == "not_audio" else ""
        return Refusal(413 if error.code == "too_long" else 422, error.code or "bad_request", f"{error}{how}")
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, "bad_request", f"{error.detail}. /openapi.json lists the routes.")
    assert isinstance(error, RequestValidationError | ValidationError)
    faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()[:3])
    return Refusal(422, "bad_request", f"{'; '.join(faults)}. See /openapi.json.")
