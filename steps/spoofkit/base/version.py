"""Which spoofkit this is."""

import json
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from spoofkit.base.recipe import shipped_recipe


def commit_of(root: Path) -> str:
    """Return the commit of a checkout, or else of the installed package, or "" where nothing tells."""
    from importlib import metadata

    if (root / ".git").exists() and shutil.which("git"):
        describe = ["describe", "--always", "--abbrev=12", "--exclude=*", "--dirty=, with changes"]
        git = subprocess.run(["git", "-C", str(root), *describe], capture_output=True, text=True)
        if commit := git.stdout.strip():
            return commit
    with suppress(metadata.PackageNotFoundError, KeyError):  # pip records it for an install from a git URL
        origin = json.loads(metadata.distribution("spoofkit").read_text("direct_url.json") or "{}")
        return origin["vcs_info"]["commit_id"]
    return ""


@cache
def version() -> str:
    """Return the version, with the commit as its local part where that is known."""
    from importlib import metadata

    number = "0"
    commit = commit_of(shipped_recipe()).replace(", with changes", ".dirty")
    with suppress(metadata.PackageNotFoundError):
        number = metadata.version("spoofkit")
    return f"{number}+{commit}" if commit else number
