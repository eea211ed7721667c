"""Downloading a released model, and importing it into the cache."""

import hashlib
import io
import os
import tempfile
import zipfile
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

from spoofkit.base._console import log, progress_bar
from spoofkit.base._errors import SpoofkitError
from spoofkit.systems._pretrained_table import PREFIX, PRETRAINED, Pretrained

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
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = (each for each in archive.infolist() if each.file_size < _MOST_BYTES and not each.is_dir())
            content = next((data for data in map(archive.read, members) if _is_right(data, model)), b"")
    if not _is_right(content, model):
        raise ValueError(f"it is not the released file, whose SHA-256 is {model.sha256}")
    return content


def _is_right(content: bytes, model: Pretrained) -> bool:
    return hashlib.sha256(content).hexdigest() == model.sha256


def fetch(name: str, folder: Path) -> None:
    """The model appears in one rename, so of two processes that do this at once, either may win."""
    model, mirror = PRETRAINED[name], os.environ.get("SPOOFKIT_MIRROR", "")
    base = mirror if "://" in mirror else Path(mirror).expanduser().absolute().as_uri()
    address = f"{base.rstrip('/')}/{quote(model.file)}" if mirror else model.address
    log.info(f"fetching {PREFIX}{name} from {address}; this happens once")
    try:
        content = _weights(model, address)
    except (OSError, ValueError, HTTPException, zipfile.BadZipFile) as error:
        raise SpoofkitError(
            f"cannot fetch {PREFIX}{name} from {address}: {getattr(error, 'reason', error)}. Get {model.file} from "
            f"{model.address} by hand. Then run `spoofkit import {model.file} MODEL_DIR` and use that directory, or "
            "set SPOOFKIT_MIRROR to the folder that holds the file."
        ) from error
    from spoofkit.training._importing import import_weights

    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
            Path(scratch, model.file).write_bytes(content)
            import_weights(Path(scratch, model.file), Path(scratch, name))
            Path(scratch, name).rename(folder)
    except OSError as error:
        if not (folder / "model.json").is_file():
            raise SpoofkitError(
                f"cannot write {folder}: {error.strerror}. Set SPOOFKIT_CACHE to another folder."
            ) from error
