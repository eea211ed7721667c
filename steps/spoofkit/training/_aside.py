"""Moving a finished model out of the way of one that would replace it."""

import os
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import locked
from spoofkit.base._own_code import is_own_file
from spoofkit.base._own_files import atomic_folder, complete_folder, files_in, link, unused_name
from spoofkit.jobs._digests import digest_of
from spoofkit.systems import _store
from spoofkit.systems._config import OWN_CODE, SET_BY_TRAINING, Config

_EARLIER = "_earlier"
_BY_PRODUCTS = (_store.CHECKPOINT, ".*.done", "log/*", "scores/*")
_DAMAGED_MODEL: tuple[str, ...] = (
    _store.DESCRIPTION,
    _store.WEIGHTS,
    _store.CALIBRATION,
    _store.FAMILIAR,
    _store.HISTORY,
)
_DAMAGED_MODEL += (_store.PROVENANCE, *OWN_CODE.values())


def _what_changed(config: Config, folder: Path, members: Sequence[Path], is_stale: bool) -> str:
    try:
        held = _store.read_description(folder)[0].as_dict()
    except SpoofkitError:
        return "a model that cannot be read"
    if _store.is_outside(folder):
        return "scores from elsewhere"
    wanted = config.as_dict()
    for name in config.own_files:  # they count by their content
        if is_own_file(held.get(name, "")):
            held[name], wanted[name] = digest_of(Path(held[name])), digest_of(Path(wanted[name]))
    if names := [name for name in wanted if held.get(name) != wanted[name] and name not in SET_BY_TRAINING]:
        return f"a model with another --{names[0]}"
    for number, member in enumerate(members, 1):
        copy = folder / _store.MEMBERS / str(number) / _store.DESCRIPTION
        if copy.is_file() and copy.read_bytes() != (member / _store.DESCRIPTION).read_bytes():
            return f"a fusion of an earlier {member.name}"
    return "a model of other data" if is_stale else ""


def set_aside(config: Config, folder: Path, members: Sequence[Path] = (), is_stale: bool = False) -> None:
    """Nothing is moved if the folder holds no model, or the very one that `config` describes and it is not stale."""
    complete_folder(folder)
    if not (folder / _store.DESCRIPTION).is_file() or not (what := _what_changed(config, folder, members, is_stale)):
        return
    target = _move_aside(folder, what)
    if config.init_from and not _store.model_files(config.init_from):
        with _store.writing_model(folder) as new:  # it is being fine-tuned in place
            _store.copy_model(target, new)


def put_copy(source: Path, folder: Path) -> None:
    """Nothing is done if the folder holds that model already."""
    description = _store.read_description(source)[1]
    held = folder / _store.DESCRIPTION
    if held.is_file() and held.read_bytes() == (source / _store.DESCRIPTION).read_bytes():
        return
    if source.resolve().is_relative_to(folder.resolve()) or folder.resolve().is_relative_to(source.resolve()):
        raise SpoofkitError(f"{folder} would overwrite part of {source}. Give the copy another name.")
    if not description.get("has_models", True):
        raise SpoofkitError(f"{source} was fused from score files, so it cannot score audio. Name another model.")
    with locked(folder):
        if held.is_file() or (folder / _store.CHECKPOINT).is_file():
            _move_aside(folder, "another model" if held.is_file() else "unfinished work")
        with _store.writing_model(folder) as new:
            _store.copy_model(source, new)
    log.info(f"copied {source} to {folder}")


def _move_aside(folder: Path, what: str) -> Path:
    """The model goes with its checkpoint, logs and scores. Whatever else the folder holds stays."""
    place = Path(os.path.abspath(folder))
    target, model = unused_name(place.parent / _EARLIER / place.name), _store.model_files(folder)
    belonging = (*_BY_PRODUCTS, *(() if model else (*_DAMAGED_MODEL, f"{_store.ENCODER}/*", f"{_store.MEMBERS}/*")))
    names = {*model, *(name for name in files_in(folder) if any(fnmatch(name, each) for each in belonging))}
    with atomic_folder(target) as new:
        for name in names:
            link(folder / name, new / name)
    with atomic_folder(folder, names):
        log.info(f"{folder} held {what}, which has been moved to {target}")
    return target
