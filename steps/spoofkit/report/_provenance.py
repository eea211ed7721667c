"""What made a report: the command, the versions and the commit."""

import json
import platform
import shutil
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from spoofkit.base._recipe import recipe_root

_PACKAGES = ("spoofkit", "torch", "numpy", "scipy", "scikit-learn", "soundfile", "av")


def provenance(command: str) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"command": command, "date": f"{datetime.now(UTC):%Y-%m-%d}", "commit": _commit(), "versions": versions}


def _commit() -> str:
    root = recipe_root()
    if (root / ".git").exists() and shutil.which("git"):
        command = [
            "git",
            "-C",
            str(root),
            "describe",
            "--always",
            "--abbrev=12",
            "--exclude=*",
            "--dirty=, with changes",
        ]
        if commit := subprocess.run(command, capture_output=True, text=True).stdout.strip():
            return commit
    with suppress(metadata.PackageNotFoundError, KeyError):  # pip records it for an install from a git URL
        return json.loads(metadata.distribution("spoofkit").read_text("direct_url.json") or "{}")["vcs_info"][
            "commit_id"
        ]
    return "unknown (not a git checkout)"
