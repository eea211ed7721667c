"""Moving a finished model out of the way of one that would replace it."""

import os
from collections.abc import Sequence
from pathlib import Path

from spoofkit.base.atomic_dir import atomic_folder, recover_commit, unused_name
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import copy_file
from spoofkit.jobs.digests import digest_of
from spoofkit.systems.config import SET_BY_TRAINING, Config
from spoofkit.systems.model_dir import ModelDir
from spoofkit.systems.model_metadata import ModelKind

_ARCHIVE_FOLDER = "_earlier"


def _settings_by_content(config: Config) -> dict[str, object]:
    """Return the settings, with the digest of each of the user's files in the place of its path."""
    return config.as_dict() | {option: digest_of(path) for option, path in config.plugin_files.items()}


def _describe_difference(held: ModelDir, config: Config, members: Sequence[Path], is_stale: bool) -> str:
    """Say what the folder holds, if that is not the model that `config` and `members` would give."""
    try:
        held_settings = _settings_by_content(held.config)
        if held.kind is ModelKind.EXTERNAL_SCORES:
            return "external scores"
    except SpoofkitError:
        return "a model that cannot be read"
    for option, value in _settings_by_content(config.split_off_augmentation()[0]).items():
        if held_settings.get(option) != value and option not in SET_BY_TRAINING:
            return f"a model with another --{option}"
    for number, path in enumerate(members, 1):
        copy = held.member(number)
        is_worth_keeping = copy.exists() and copy.metadata.can_score_audio
        if is_worth_keeping and copy.digest(raw=True) != ModelDir(path).digest(raw=True):
            return f"a fusion of an earlier {path.name}"
    return "a model of other data" if is_stale else ""


def archive_model(config: Config, folder: Path, members: Sequence[Path] = (), is_stale: bool = False) -> None:
    """Archive the model in `folder`, unless it is the very one that `config` describes and it is not stale."""
    recover_commit(folder)
    held = ModelDir(folder)
    if not held.metadata_file.is_file():
        return
    difference = _describe_difference(held, config, members, is_stale)
    if not difference:
        return
    archived = move_to_archive(held, difference)
    if config.init_from and not ModelDir(config.init_from).exists():  # it is being fine-tuned in place
        with held.replacing() as new:
            archived.copy_to(new)


def move_to_archive(model: ModelDir, description: str) -> ModelDir:
    """Move a model to _earlier/ beside it, with its checkpoint, logs and scores. Other files stay where they are."""
    folder = Path(os.path.abspath(model.path))
    target = unused_name(folder.parent / _ARCHIVE_FOLDER / folder.name)
    names = {*(model.files() or model.files_of_damaged_model()), *model.by_products()}
    with atomic_folder(target) as staged:
        for name in names:
            copy_file(model.path / name, staged / name)
    with model.replacing(*names):
        log.info(f"{model} held {description}, which has been moved to {target}")
    return ModelDir(target)
