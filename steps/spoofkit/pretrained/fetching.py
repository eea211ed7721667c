"""Downloading the weights of a pretrained model."""

import os
import shutil
import zipfile
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

from spoofkit.base.console import log
from spoofkit.base.download import FetchError, download, without_password
from spoofkit.base.errors import DiskFull, SpoofkitError
from spoofkit.base.files import atomic_open, explaining_full_disk
from spoofkit.jobs.digests import digest_of
from spoofkit.pretrained.table import PREFIX, PRETRAINED, Pretrained

_LARGEST_IN_A_ZIP = 1 << 28
_SIZE_TOLERANCE = 0.01  # the table's sizes have three digits


def _download(address: str, model: Pretrained, folder: Path, headers: dict[str, str] | None = None) -> Path:
    target = folder / address.rpartition("/")[2]
    download(address, target, model.megabytes, headers)
    return target


def _fetch_from_hub(model: Pretrained, folder: Path) -> Path:
    """Take the file from the Hub's cache, or else download it ourselves, since the Hub's client does not resume."""
    from huggingface_hub import constants, hf_hub_url, try_to_load_from_cache
    from huggingface_hub.utils import build_hf_headers

    revision = model.revision or None
    cached = try_to_load_from_cache(model.hub_repo, model.file, revision=revision)
    if isinstance(cached, str) and not _fault_of(Path(cached), model):
        log.info("it is in the cache of the Hugging Face Hub already")
        return Path(cached)
    if constants.HF_HUB_OFFLINE and not (folder / model.file).exists():
        raise FetchError("the Hub's offline mode is on. Unset HF_HUB_OFFLINE and TRANSFORMERS_OFFLINE")
    return _download(hf_hub_url(model.hub_repo, model.file, revision=revision), model, folder, build_hf_headers())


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


def _fault_of(path: Path, model: Pretrained) -> str:
    """Say why this is not the published file, or return "". Without a checksum, the import also checks its shapes."""
    size = path.stat().st_size
    excess = size / (1e6 * model.megabytes) - 1
    cause = "cut short, or " if excess < -_SIZE_TOLERANCE else ""
    if model.sha256 and digest_of(path) != model.sha256:
        return f"it has {size:,} bytes, and is {cause}not the published file, whose SHA-256 is {model.sha256}"
    if not model.sha256 and abs(excess) > _SIZE_TOLERANCE:
        return f"it has {size:,} bytes, and is {cause}not the published file, which has {model.size}"
    return ""


def _fetch(model: Pretrained, mirrored: str, folder: Path) -> Path:
    if mirrored and "://" not in mirrored:
        if not os.path.isfile(mirrored):
            raise FetchError("the mirror has no such file")
        path = Path(mirrored)
    elif model.hub_repo and not mirrored:
        path = _fetch_from_hub(model, folder)
    else:
        path = _download(mirrored or model.address, model, folder)
    try:
        path = _unpack(path, model, folder) if path.suffix == ".zip" else path
        fault = _fault_of(path, model)
    except zipfile.BadZipFile:
        fault = "it is no zip archive"
    if fault:
        shutil.rmtree(folder, ignore_errors=True)
        raise FetchError(fault)
    return path


def fetch_weights(name: str, folder: Path) -> Path:
    """Return the authors' file, checked by its SHA-256 or else its size. `folder` is for the download."""
    model = PRETRAINED[name]
    mirrored = _place_in_mirror(model)
    address = without_password(mirrored or model.address)
    log.info(f"fetching {PREFIX}{name} ({model.size}) from {address}; this happens once")
    log.info(f"its licence: {model.licence}")
    try:
        with explaining_full_disk(folder.parent):
            return _fetch(model, mirrored, folder)
    except DiskFull as error:
        raise DiskFull(f"{error} SPOOFKIT_CACHE can name a folder on another disk.") from error
    except (FetchError, OSError) as error:
        below = f" as {model.hub_repo}/{model.file}" if model.hub_repo else ""
        raise SpoofkitError(
            f"cannot fetch {PREFIX}{name} from {address}: {error}. You can also get {model.file} from {model.address} "
            f"by hand. Then run `spoofkit import {model.file} MODEL_DIR` and use that directory, or set "
            f"SPOOFKIT_MIRROR to a folder that holds the file{below}."
        ) from error
