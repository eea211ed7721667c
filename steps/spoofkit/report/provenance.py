"""What made a report: the command, the versions and the commit."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from spoofkit.base.recipe import recipe_root
from spoofkit.base.version import commit_of

_PACKAGES = ("spoofkit", "torch", "numpy", "scipy", "scikit-learn", "soundfile", "av")


def provenance(command: str) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    commit = commit_of(recipe_root()) or "unknown (not a git checkout)"
    return {"command": command, "date": f"{datetime.now(UTC):%Y-%m-%d}", "commit": commit, "versions": versions}
