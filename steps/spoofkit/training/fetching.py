"""Downloading the weights of a pretrained model."""

import hashlib
import io
import os
import zipfile
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

from spoofkit.base.console import log, progress_bar
from spoofkit.base.errors import SpoofkitError
from spoofkit.systems.pretrained_table import PREFIX, PRETRAINED, Pretrained

_MOST_BYTES = 1 << 28
_SECONDS_OF_SILENCE = 60


def _download(address: str, file: str) -> bytes:
    content = io.BytesIO()
    with (
        urlopen(address, timeout=_SECONDS_OF_SILENCE) as reply,
        progress_bar(file, int(reply.headers.get("Content-Length") or 0) or None) as bar,
    ):
        while content.tell() < _MOST_BYTES and (block := reply.read(1 << 16)):
            bar.update(content.write(block))
    return content.getvalue()


def _weights(model: Pretrained, address: str) -> bytes:
    content = _download(address, model.file)
    if address.endswith(".zip"):
        content = _find_in_zip(content, model)
    if not _is_right(content, model):
        raise ValueError(f"it is not the published file, whose SHA-256 is {model.sha256}")
    return content


def _find_in_zip(zipped: bytes, model: Pretrained) -> bytes:
    with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
        for entry in archive.infolist():
            if entry.file_size < _MOST_BYTES and not entry.is_dir():
                content = archive.read(entry)
                if _is_right(content, model):
                    return content
    return b""


def _is_right(content: bytes, model: Pretrained) -> bool:
    return hashlib.sha256(content).hexdigest() == model.sha256


def _address_of(model: Pretrained) -> str:
    mirror = os.environ.get("SPOOFKIT_MIRROR", "")
    if not mirror:
        return model.address
    base = mirror if "://" in mirror else Path(mirror).expanduser().absolute().as_uri()
    return f"{base.rstrip('/')}/{quote(model.file)}"


def fetch_weights(name: str) -> bytes:
    """Download the authors' file, and check its SHA-256."""
    model = PRETRAINED[name]
    address = _address_of(model)
    log.info(f"fetching {PREFIX}{name} from {address}; this happens once")
    try:
        return _weights(model, address)
    except (OSError, ValueError, HTTPException, zipfile.BadZipFile) as error:
        raise SpoofkitError(
            f"cannot fetch {PREFIX}{name} from {address}: {getattr(error, 'reason', error)}. Get {model.file} from "
            f"{model.address} by hand. Then run `spoofkit import {model.file} MODEL_DIR` and use that directory, or "
            "set SPOOFKIT_MIRROR to the folder that holds the file."
        ) from error
