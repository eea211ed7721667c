"""The files of a model directory (docs/formats.md)."""

import hashlib
import math
import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import read_json, write_json
from spoofkit.base._options import option_fields
from spoofkit.base._own_code import declared_in
from spoofkit.base._own_files import atomic_folder, complete_folder, link
from spoofkit.base._version import version
from spoofkit.jobs._digests import digest_of
from spoofkit.systems._config import OWN_CODE, Config, groups_of
from spoofkit.systems._format_1 import in_format_1

FORMAT_VERSION = 2  # the highest that is read
DESCRIPTION, WEIGHTS, CALIBRATION, HISTORY = "model.json", "weights.safetensors", "calibration.json", "history.json"
CHECKPOINT, FAMILIAR, ENCODER, MEMBERS = "checkpoint.safetensors", "familiar.json", "encoder", "members"
ADAPTED, CORRECTION = "adapted.json", "correction.safetensors"
PROVENANCE = "provenance.json"  # apart from the description, whose content says whether a model has changed
_ENCODER_FILES = (
    "config.json",
    "preprocessor_config.json",
    "reading.json",
    "model*.safetensors",
    "model.safetensors.index.json",
)
CORRECTED = "correction_sha256"
UNVOUCHED = "features_unvouched"  # it was trained on stored features that no features.conf described
IMPORTED = "imported_sha256"  # in the description of published weights: the digest of their file


def system_of(folder_name: str) -> str:
    """The system that a model directory is one seed of."""
    return re.sub(r"(?<=.)\.seed\d+$", "", folder_name)


def write_description(folder: Path, config: Config, training: dict[str, Any] | None = None, **facts: Any) -> None:
    """A model gets the lowest version whose readers would all score it rightly, so `facts` may raise it."""
    defaults = {name: spec.default for name, spec in option_fields(groups_of(config.backend)).items()}
    for name in declared_in(config.own_files["architecture"]) if "architecture" in config.own_files else ():
        defaults.pop(name.replace("_", "-"), None)  # it is the user's, whatever we have of that name
    older = in_format_1(config.as_dict(), defaults)
    needed = max(facts.pop("format_version", 1), 1 if older else 2)
    write_json(folder / DESCRIPTION, {"format_version": needed, "settings": older or config.as_dict(), **facts})
    write_json(folder / PROVENANCE, {**made_now(), **({"training": training} if training else {})})


def made_now() -> dict[str, str]:
    return {"date": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", "version": version()}


def read_description(folder: Path) -> tuple[Config, dict[str, Any]]:
    complete_folder(folder)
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
    return Config.from_dict(description["settings"], str(path), folder), description


def is_outside(folder: Path) -> bool:
    """It holds scores that were made elsewhere, and no model."""
    return bool(model_files(folder)) and "outside" in read_json(folder / DESCRIPTION)


def digest_fact(name: str) -> str:
    """Under which the description has the digest of that file."""
    return f"{Path(name).stem}_sha256"


def refuse_untrusted(folder: Path, files: Iterable[Path]) -> None:
    if listed := " and ".join(map(str, files)):
        raise SpoofkitError(
            f"{folder} needs to run its own Python code, {listed}, which can do anything that you can. "
            "Read it, and if you trust it give --trust-code=true (from Python, trust_code=True)."
        )


def code_in(folder: Path) -> list[Path]:
    """The copies of users' files that it, or any of its members, would run."""
    members = (path.parent for path in sorted(folder.glob(f"{MEMBERS}/*/{DESCRIPTION}")))
    return [*read_description(folder)[0].own_files.values(), *(path for each in members for path in code_in(each))]


def needs_torch(folder: Path) -> bool:
    """It has a network or an encoder, itself or in a member."""
    config = read_description(folder)[0]
    is_neural = config.backend == "nnet" or (folder / ENCODER).is_dir()
    return is_neural or any(needs_torch(path.parent) for path in folder.glob(f"{MEMBERS}/*/{DESCRIPTION}"))


def _identity(folder: Path) -> str:
    """Of the description's content, so that another line end or indent does not count as another model."""
    return hashlib.sha256(repr(read_json(folder / DESCRIPTION)).encode()).hexdigest()


def write_calibration(folder: Path, values: dict[str, float], dev: dict[str, Any] | None = None) -> None:
    """`dev` has the errors on the set that it was fitted on."""
    finite = {name: value for name, value in values.items() if math.isfinite(value)}
    write_json(folder / CALIBRATION, {**finite, **({"dev": dev} if dev else {}), "model_sha256": _identity(folder)})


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


def model_files(folder: Path) -> list[str]:
    """The files that make up the model there, relative to it. A folder without a description has none."""
    complete_folder(folder)
    try:
        description = read_json(folder / DESCRIPTION)
        settings, members = description["settings"], description.get("member_names", ())
    except (OSError, SpoofkitError, KeyError, TypeError):
        return []
    names = [DESCRIPTION, CALIBRATION, FAMILIAR, HISTORY, ADAPTED, PROVENANCE]
    digests = {WEIGHTS: "weights_sha256", CORRECTION: CORRECTED}
    digests |= {name: digest_fact(name) for name in OWN_CODE.values()}
    names += [name for name, fact in digests.items() if fact in description]
    if settings.get("feature-type") == "ssl" or settings.get("backend") == "transformers":
        names += [f"{ENCODER}/{path.name}" for pattern in _ENCODER_FILES for path in (folder / ENCODER).glob(pattern)]
    for member in (f"{MEMBERS}/{number}" for number in range(1, len(members) + 1)):
        names += [f"{member}/{name}" for name in model_files(folder / member)]
    return [name for name in names if (folder / name).is_file()]


def model_digest(folder: Path) -> str:
    """Of all that an answer depends on. It is the SHA-256 of what sha256sum prints for those files, in sorted order."""
    names = sorted(name for name in model_files(folder) if Path(name).name not in (HISTORY, ADAPTED, PROVENANCE))
    return hashlib.sha256("".join(f"{digest_of(folder / name)}  {name}\n" for name in names).encode()).hexdigest()


def writing_model(folder: Path, *further: str) -> AbstractContextManager[Path]:
    """A folder to fill, which then replaces the model in `folder` and these further files, and nothing else."""
    return atomic_folder(folder, [*model_files(folder), *further])


def copy_model(source: Path, target: Path) -> None:
    """What scoring needs."""
    for name in set(model_files(source)) - {HISTORY, ADAPTED}:
        link(source / name, target / name)
