"""Downloading the weights of a pretrained model."""

import os
import shutil
import time
import zipfile
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import requests

from spoofkit.base.console import log, progress_bar
from spoofkit.base.errors import DiskFull, SpoofkitError
from spoofkit.base.files import atomic_open, explaining_full_disk
from spoofkit.jobs.digests import digest_of
from spoofkit.systems.pretrained_table import PREFIX, PRETRAINED, Pretrained

_SECONDS_OF_SILENCE = 60
_PAUSES_SECONDS = (0.2, 0.5, 1.0, 2.0)  # before each retry; a try that brings more bytes starts them anew
_BLOCK_BYTES = 1 << 16
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)
_LARGEST_IN_A_ZIP = 1 << 28


class _FetchError(Exception):
    """Why a file was not fetched, worded to follow a colon."""


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _append_rest(address: str, partial: Path) -> None:
    """Ask for what the partial file lacks. A server that cannot resume sends it all again."""
    held = _size_of(partial)
    headers = {"Accept-Encoding": "identity", **({"Range": f"bytes={held}-"} if held else {})}
    with requests.get(address, headers=headers, stream=True, timeout=_SECONDS_OF_SILENCE) as reply:
        if reply.status_code == requests.codes.range_not_satisfiable:  # it lacks nothing
            return
        if not reply.ok and reply.status_code not in _PASSING_FAULTS:
            raise _FetchError(f"the server answers {reply.status_code}, {reply.reason.lower()}")
        reply.raise_for_status()
        if reply.status_code != requests.codes.partial_content:
            held = 0
        total = held + int(reply.headers["Content-Length"]) if "Content-Length" in reply.headers else None
        partial.parent.mkdir(exist_ok=True)
        with open(partial, "ab" if held else "wb") as stream, progress_bar(partial.stem, total, held) as bar:
            for block in reply.iter_content(_BLOCK_BYTES):
                bar.update(stream.write(block))


def _download(address: str, folder: Path, megabytes: float) -> Path:
    """Download into a folder, going on from what an earlier run left there."""
    target = folder / Path(urlsplit(address).path).name
    partial = target.with_name(f"{target.name}.incomplete")
    pauses = iter(_PAUSES_SECONDS)
    most_bytes = _size_of(partial)
    while True:
        try:
            _append_rest(address, partial)
            return partial.replace(target)
        except requests.RequestException as error:
            if _size_of(partial) > most_bytes:
                most_bytes = _size_of(partial)
                pauses = iter(_PAUSES_SECONDS)
            if pause := next(pauses, None):
                time.sleep(pause)
            elif most_bytes or isinstance(error, requests.exceptions.ChunkedEncodingError):
                raise _FetchError(
                    f"the transfer was cut after {most_bytes / 1e6:.1f} of {megabytes:g} MB. "
                    "Run the same command again to resume it"
                ) from error
            else:
                raise _FetchError(f"the server does not answer ({type(error).__name__})") from error


def _download_from_hub(model: Pretrained, folder: Path) -> Path:
    from huggingface_hub import hf_hub_download

    try:  # into a folder of ours, or the Hub's cache would keep a second copy
        return Path(hf_hub_download(model.hub_repo, model.file, revision=model.revision or None, local_dir=folder))
    except Exception as error:  # the client has many kinds, and passes on those of its HTTP library
        if isinstance(error, OSError) and error.errno:
            raise
        raise _FetchError((str(error).splitlines() or [type(error).__name__])[0].rstrip(".")) from error


def _unpack(archive_path: Path, model: Pretrained, folder: Path) -> Path:
    """Find the weights in a zip archive by their checksum, since their name there may differ."""
    target = folder / model.file
    with zipfile.ZipFile(archive_path) as archive:
        for entry in archive.infolist():
            if entry.file_size < _LARGEST_IN_A_ZIP and not entry.is_dir():
                with archive.open(entry) as packed, atomic_open(target) as stream:
                    shutil.copyfileobj(packed, stream)
                if digest_of(target) == model.sha256:
                    break
    return target


def _place_in_mirror(model: Pretrained) -> str:
    """Return a URL or a path, or "" if there is no mirror."""
    mirror = os.environ.get("SPOOFKIT_MIRROR", "")
    name = f"{model.hub_repo}/{model.file}" if model.hub_repo else model.file
    if mirror.startswith("file://"):
        mirror = url2pathname(urlsplit(mirror).path)
    if "://" in mirror:
        return f"{mirror.rstrip('/')}/{quote(name)}"
    return str(Path(mirror).expanduser().absolute() / name) if mirror else ""


def _fetch(model: Pretrained, mirrored: str, folder: Path) -> Path:
    if mirrored and "://" not in mirrored:
        if not os.path.isfile(mirrored):
            raise _FetchError("the mirror has no such file")
        path = Path(mirrored)
    elif model.hub_repo and not mirrored:
        path = _download_from_hub(model, folder)
    else:
        path = _download(mirrored or model.address, folder, model.megabytes)
    if path.suffix == ".zip":
        path = _unpack(path, model, folder)
    if model.sha256 and digest_of(path) != model.sha256:
        size = _size_of(path)
        shutil.rmtree(folder, ignore_errors=True)
        cause = "cut short, or " if size < 0.99e6 * model.megabytes else ""
        raise _FetchError(
            f"it has {size:,} bytes, and is {cause}not the published file, whose SHA-256 is {model.sha256}"
        )
    return path


def fetch_weights(name: str, folder: Path) -> Path:
    """Return the authors' file, checked against any SHA-256 that we know. `folder` is for the download."""
    model = PRETRAINED[name]
    mirrored = _place_in_mirror(model)
    address = mirrored or model.address
    log.info(f"fetching {PREFIX}{name} ({model.size}) from {address}; this happens once")
    log.info(f"its licence: {model.licence}")
    try:
        with explaining_full_disk(folder.parent):
            return _fetch(model, mirrored, folder)
    except DiskFull as error:
        raise DiskFull(f"{error} SPOOFKIT_CACHE can name a folder on another disk.") from error
    except (_FetchError, OSError, zipfile.BadZipFile) as error:
        below = f" as {model.hub_repo}/{model.file}" if model.hub_repo else ""
        raise SpoofkitError(
            f"cannot fetch {PREFIX}{name} from {address}: {error}. You can also get {model.file} from {model.address} "
            f"by hand. Then run `spoofkit import {model.file} MODEL_DIR` and use that directory, or set "
            f"SPOOFKIT_MIRROR to a folder that holds the file{below}."
        ) from error
