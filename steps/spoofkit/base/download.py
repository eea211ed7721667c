"""The one download, which goes on from where it was cut."""

import re
import time
from collections.abc import Mapping
from pathlib import Path

import requests

from spoofkit.base.console import progress_bar

_SECONDS_OF_SILENCE = 60
_PAUSES_SECONDS = (0.2, 0.5, 1.0, 2.0)  # before each retry; a try that brings more bytes starts them anew
_BLOCK_BYTES = 1 << 16
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)


class FetchError(Exception):
    """Why a file was not fetched, worded to follow a colon. It never holds the address, which may have a password."""


def without_password(address: str) -> str:
    return re.sub(r"://.*@", "://***@", address)


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _append_rest(address: str, headers: Mapping[str, str], partial: Path) -> None:
    """Ask for what the partial file lacks. A server that cannot resume, or whose file has changed, sends it all."""
    held = _size_of(partial)
    version_file = partial.with_suffix(".etag")
    asking = {**headers, "Accept-Encoding": "identity"}
    if held:
        asking["Range"] = f"bytes={held}-"
    if held and version_file.is_file():
        asking["If-Range"] = version_file.read_text()
    with requests.get(address, headers=asking, stream=True, timeout=_SECONDS_OF_SILENCE) as reply:
        if reply.status_code == requests.codes.range_not_satisfiable:  # it lacks nothing
            return
        if not reply.ok and reply.status_code not in _PASSING_FAULTS:
            raise FetchError(_refusal(reply))
        reply.raise_for_status()
        if reply.status_code != requests.codes.partial_content:
            held = 0
        total = held + int(reply.headers["Content-Length"]) if "Content-Length" in reply.headers else None
        partial.parent.mkdir(exist_ok=True)
        with open(partial, "ab" if held else "wb") as stream, progress_bar(partial.stem, total, held) as bar:
            if reply.headers.get("ETag", "").startswith('"'):  # a weak one says nothing of the bytes
                version_file.write_text(reply.headers["ETag"])
            for block in reply.iter_content(_BLOCK_BYTES):
                bar.update(stream.write(block))


def _refusal(reply: requests.Response) -> str:
    is_denied = reply.status_code in (requests.codes.unauthorized, requests.codes.forbidden)
    remedy = ". Check your token or password, and any proxy" if is_denied else ""
    return f"the server answers {reply.status_code}, {reply.reason.lower()}{remedy}"


def _cause(error: requests.RequestException, held_bytes: int, megabytes: float) -> str:
    if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "the server's certificate is not trusted. If a proxy signs it, name its CA in REQUESTS_CA_BUNDLE"
    if isinstance(error, ValueError):
        return "that is no valid address. In a password, write each special character as %XX"
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"{_refusal(error.response)}. Try again later"
    if held_bytes or isinstance(error, requests.exceptions.ChunkedEncodingError):
        cut = f"the transfer was cut after {held_bytes / 1e6:.1f} of {megabytes:g} MB"
        return f"{cut}. Run the same command again to resume it"
    return f"the server does not answer ({type(error).__name__})"


def download(address: str, target: Path, megabytes: float, headers: Mapping[str, str] | None = None) -> None:
    """Complete the target, going on from what an earlier run left beside it. Raises FetchError."""
    partial = target.with_name(f"{target.name}.incomplete")
    pauses = iter(_PAUSES_SECONDS)
    most_bytes = _size_of(partial)
    while not target.exists():
        try:
            _append_rest(address, headers or {}, partial)
            partial.replace(target)
        except requests.RequestException as error:
            if _size_of(partial) > most_bytes:
                most_bytes = _size_of(partial)
                pauses = iter(_PAUSES_SECONDS)
            if (pause := next(pauses, None)) is None:
                raise FetchError(_cause(error, most_bytes, megabytes)) from None
            time.sleep(pause)
