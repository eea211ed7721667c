"""The files of a model directory (docs/formats.md)."""

import hashlib
import math
import os
import shutil
from pathlib import Path
from typing import Any

from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import read_json, write_json
from spoofkit.systems._config import Config

FORMAT_VERSION = 1
DESCRIPTION, WEIGHTS, CALIBRATION, HISTORY = "model.json", "weights.safetensors", "calibration.json", "history.json"
CHECKPOINT, FAMILIAR, ENCODER, MEMBERS = "checkpoint.safetensors", "familiar.json", "encoder", "members"
CODE = "architecture.py"
IMPORTED = "imported_sha256"  # in the description of published weights: the digest of their file


def digest_of(path: Path) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_description(folder: Path, config: Config, **facts: Any) -> None:
    """Written last: it makes the folder a model."""
    write_json(folder / DESCRIPTION, {"format_version": FORMAT_VERSION, "settings": config.as_dict(), **facts})


def read_description(folder: Path) -> tuple[Config, dict[str, Any]]:
    path = folder / DESCRIPTION
    if not path.is_file():
        raise SpoofkitError(f"{folder} is not a model directory: it has no {DESCRIPTION}. Check the path, or train it.")
    description = read_json(path)
    if not isinstance(description, dict) or not isinstance(description.get("format_version"), int):
        raise SpoofkitError(f"{path} does not describe a model. Copy it again, or train again.")
    if description["format_version"] > FORMAT_VERSION:
        raise SpoofkitError(
            f"{path} has format version {description['format_version']}, and this spoofkit reads up to "
            f"{FORMAT_VERSION}. Upgrade spoofkit."
        )
    if not isinstance(description.get("settings"), dict):
        raise SpoofkitError(f"{path} has no settings. Copy it again, or train again.")
    return Config.from_dict(description["settings"], str(path), folder / CODE), description


def untrusted(folder: Path) -> SpoofkitError:
    return SpoofkitError(
        f"{folder} needs to run its own Python code, {folder / CODE}, which can do anything that you can. "
        "Read it, and if you trust it give --trust-code=true (from Python, trust_code=True)."
    )


def needs_torch(folder: Path) -> bool:
    """It has a network or an encoder, itself or in a member."""
    config = read_description(folder)[0]
    is_neural = config.backend == "nnet" or (folder / ENCODER).is_dir()
    return is_neural or any(needs_torch(path.parent) for path in folder.glob(f"{MEMBERS}/*/{DESCRIPTION}"))


def _identity(folder: Path) -> str:
    """Of the description's content, so that another line end or indent does not count as another model."""
    return hashlib.sha256(repr(read_json(folder / DESCRIPTION)).encode()).hexdigest()


def write_calibration(folder: Path, values: dict[str, float]) -> None:
    finite = {name: value for name, value in values.items() if math.isfinite(value)}
    write_json(folder / CALIBRATION, {**finite, "model_sha256": _identity(folder)})


def read_calibration(folder: Path) -> dict[str, float] | None:
    """None if there is none, or if it belongs to an earlier model in this folder."""
    if not (folder / CALIBRATION).is_file():
        return None
    stored = read_json(folder / CALIBRATION)
    try:
        values = {name: float(stored[name]) for name in ("scale", "offset", "threshold")}
        values |= {name: float(stored[name]) for name in ("lowest", "highest") if name in stored}
        return values if stored["model_sha256"] == _identity(folder) else None
    except (KeyError, TypeError, ValueError) as error:
        raise SpoofkitError(
            f"{folder / CALIBRATION} is incomplete. Copy it again, or run local/calibrate.py."
        ) from error


def copy_model(source: Path, target: Path) -> None:
    """What scoring needs. Hard links are safe, since these files are only ever replaced, never changed in place."""

    def link(old: Path | str, new: Path | str) -> None:
        try:
            os.link(old, new)
        except OSError:
            shutil.copyfile(old, new)

    target.mkdir(parents=True)
    for name in (WEIGHTS, CALIBRATION, FAMILIAR, ENCODER, CODE, MEMBERS, DESCRIPTION):
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, copy_function=link)
        elif (source / name).exists():
            link(source / name, target / name)
