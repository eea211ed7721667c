"""Moving a finished model out of the way of one that would replace it."""

import shutil
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.nnet._network_settings import TrainingSettings
from spoofkit.systems import _store
from spoofkit.systems._config import Config

_EARLIER = "_earlier"


def _what_changed(config: Config, folder: Path, members: Sequence[Path], is_stale: bool) -> str:
    try:
        held = _store.read_description(folder)[0].as_dict()
    except SpoofkitError:
        return "a model that cannot be read"
    wanted = config.as_dict()
    # Training sets --input-layers itself.
    if names := [name for name in wanted if held.get(name) != wanted[name] and name != "input-layers"]:
        return f"a model with another --{names[0]}"
    for number, member in enumerate(members, 1):
        copy = folder / _store.MEMBERS / str(number) / _store.DESCRIPTION
        if copy.is_file() and copy.read_bytes() != (member / _store.DESCRIPTION).read_bytes():
            return f"a fusion of an earlier {member.name}"
    return "a model of other data" if is_stale else ""


def set_aside(config: Config, folder: Path, members: Sequence[Path] = (), is_stale: bool = False) -> None:
    """Nothing is moved if the folder holds no model, or the very one that `config` describes and it is not stale."""
    if not (folder / _store.DESCRIPTION).is_file() or not (what := _what_changed(config, folder, members, is_stale)):
        return
    target = _move_aside(folder, what)
    if config.backend == "nnet" and (origin := config[TrainingSettings].init_from) and not Path(origin).exists():
        _store.copy_model(target, folder)  # it is being fine-tuned in place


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
    partial = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    _store.copy_model(source, partial)
    if folder.exists() and any(folder.iterdir()):
        _move_aside(folder, "another model" if held.is_file() else "unfinished work")
    partial.rename(folder)
    log.info(f"copied {source} to {folder}")


def _move_aside(folder: Path, what: str) -> Path:
    place = folder.absolute().parent / _EARLIER
    place.mkdir(exist_ok=True)
    target = next(path for number in count(1) if not (path := place / f"{folder.name}.{number}").exists())
    folder.rename(target)
    log.info(f"{folder} held {what}, which has been moved to {target}")
    return target
