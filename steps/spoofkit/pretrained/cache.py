"""Keeping each pretrained model whole in the cache."""

import shutil
from pathlib import Path

from spoofkit.backends.table import FUSION
from spoofkit.base.console import log
from spoofkit.base.errors import DiskFull, SpoofkitError
from spoofkit.base.files import locked, write_text
from spoofkit.base.options import OptionValue
from spoofkit.models.config import resolve
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import JOINED, PRETRAINED, misfit_of
from spoofkit.scoring.settings import AND_METHOD

_DIGEST_FILE = ".sha256"  # the model's digest as it was imported
_DOWNLOAD = ".download"
_IMPORT = ".import"


def _is_intact(name: str, cached: ModelDir) -> bool:
    digest_file = cached.path / _DIGEST_FILE
    try:
        if digest_file.is_file():
            is_intact = digest_file.read_bytes() == cached.digest(raw=True).encode()
            if name in JOINED:
                return is_intact and cached.metadata.member_names == JOINED[name]
            return is_intact and not misfit_of(PRETRAINED[name], cached.config.as_dict())
        cached.verify_files()  # earlier releases recorded no digest
        return name in PRETRAINED and cached.metadata.imported_sha256 == PRETRAINED[name].sha256
    except (SpoofkitError, OSError):
        return False


def _fetch(name: str, cached: ModelDir) -> None:
    from spoofkit.pretrained.fetching import fetch_weights

    download = cached.path / _DOWNLOAD
    imported = ModelDir(cached.path / _IMPORT)
    shutil.rmtree(imported.path, ignore_errors=True)
    weights_file = fetch_weights(name, download)
    from spoofkit.pretrained.importing import import_weights  # torch loads only after the download has worked

    try:
        import_weights(weights_file, imported.path, name=name)
        with cached.replacing(_DIGEST_FILE, *cached.files_of_damaged_model()) as new:
            imported.move_to(new)
            write_text(new.path / _DIGEST_FILE, new.digest(raw=True))
    except DiskFull:
        raise
    except SpoofkitError:  # the file is at fault. After any other end, the next run imports it without a download.
        shutil.rmtree(download, ignore_errors=True)
        raise
    finally:
        shutil.rmtree(imported.path, ignore_errors=True)
    shutil.rmtree(download, ignore_errors=True)


def _join(name: str, cached: ModelDir) -> None:
    """Write an AND fusion whose members are its neighbours in the cache, so that their weights are stored once."""
    from spoofkit.training.fusing import write_and_fusion

    members = [ModelDir(cached.path.with_name(member)) for member in JOINED[name]]
    with cached.replacing(_DIGEST_FILE, *cached.files_of_damaged_model()) as new:
        write_and_fusion(new, resolve([OptionValue("method", AND_METHOD)], FUSION), members)
        new.mark_members_as_neighbours()
    write_text(cached.path / _DIGEST_FILE, cached.digest(raw=True))


def ensure_cached(name: str, folder: Path) -> None:
    """Fetch and import a pretrained model, unless `folder` holds it undamaged. Of two processes, one waits."""
    for member in JOINED.get(name, ()):
        ensure_cached(member, folder.with_name(member))
    if _is_intact(name, ModelDir(folder)):
        return
    try:
        with locked(folder):
            cached = ModelDir(folder)
            if _is_intact(name, cached):
                return
            if name in JOINED:
                _join(name, cached)
                return
            if cached.files_of_damaged_model():
                log.warning(f"the cached model {folder} is damaged, so it is fetched again")
            _fetch(name, cached)
    except OSError as error:
        raise SpoofkitError(
            f"cannot write {folder}: {error.strerror}. Set SPOOFKIT_CACHE to another folder."
        ) from error
