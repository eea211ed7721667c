"""Keeping each pretrained model whole in the cache."""

import tempfile
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked, write_text
from spoofkit.systems.model_dir import ModelDir
from spoofkit.systems.pretrained_table import PRETRAINED

_DIGEST_FILE = ".sha256"  # the model's digest as it was imported


def _is_intact(name: str, cached: ModelDir) -> bool:
    digest_file = cached.path / _DIGEST_FILE
    try:
        if digest_file.is_file():
            return digest_file.read_bytes() == cached.digest(raw=True).encode()
        cached.verify_files()  # earlier releases recorded no digest
        return cached.metadata.imported_sha256 == PRETRAINED[name].sha256
    except (SpoofkitError, OSError):
        return False


def _fill(name: str, cached: ModelDir) -> None:
    from spoofkit.training.fetching import fetch_weights

    content = fetch_weights(name)
    from spoofkit.training.importing import import_weights  # torch loads only after the download has worked

    with tempfile.TemporaryDirectory(prefix=".", dir=cached.path.parent) as scratch:
        weights_file = Path(scratch, PRETRAINED[name].file)
        weights_file.write_bytes(content)
        imported = ModelDir(Path(scratch, name))
        import_weights(weights_file, imported.path)
        with cached.replacing(_DIGEST_FILE, *cached.files_of_damaged_model()) as new:
            imported.copy_to(new)
            write_text(new.path / _DIGEST_FILE, new.digest(raw=True))


def ensure_cached(name: str, folder: Path) -> None:
    """Fetch and import a pretrained model, unless `folder` holds it undamaged. Of two processes, one waits."""
    if _is_intact(name, ModelDir(folder)):
        return
    try:
        with locked(folder):
            cached = ModelDir(folder)
            if _is_intact(name, cached):
                return
            if cached.files_of_damaged_model():
                log.warning(f"the cached model {folder} is damaged, so it is fetched again")
            _fill(name, cached)
    except OSError as error:
        raise SpoofkitError(
            f"cannot write {folder}: {error.strerror}. Set SPOOFKIT_CACHE to another folder."
        ) from error
