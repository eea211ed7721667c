"""Copying a finished model into a work folder."""

from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked, write_text
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer

_SOURCE_DIGEST_FILE = ".copy.done"


def is_copy_of(source: ModelDir, copy: ModelDir) -> bool:
    """Tell whether `copy` was made from the source as it is now. It may have been calibrated anew since."""
    try:
        if not copy.exists() or copy.digest(raw=True) != source.digest(raw=True):
            return False
    except SpoofkitError:  # it is damaged, or of a newer format
        return False
    record = copy.path / _SOURCE_DIGEST_FILE  # earlier releases wrote none
    return not record.is_file() or source.digest() in (record.read_text(), copy.digest())


def copy_model(source_folder: Path, folder: Path) -> None:
    """Copy what scoring needs, unless `folder` holds that already. Another model there is archived."""
    source = ModelDir(source_folder)
    target = ModelDir.for_writing(folder, Writer.COPY)
    source.require_audio_model()
    if is_copy_of(source, target):
        write_text(folder / _SOURCE_DIGEST_FILE, source.digest())
        return
    if source.overlaps(target):
        raise SpoofkitError(f"{folder} would overwrite part of {source}. Give the copy another name.")
    with locked(folder), target.writing(Origin(Writer.COPY, source.digest()), _SOURCE_DIGEST_FILE) as new:
        source.copy_to(new)
        write_text(new.path / _SOURCE_DIGEST_FILE, source.digest())
    log.info(f"copied {source} to {folder}")
