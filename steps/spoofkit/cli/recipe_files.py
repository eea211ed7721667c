"""The files that make up the recipe, for the wheel and for `spoofkit init`."""

import os
import shlex
import sys
from pathlib import Path

RECORD = ".spoofkit.json"  # of the files that a folder was given
# Named patterns, because the folders under egs/ also hold the outputs of runs.
_PATTERNS = (
    *("run.sh", "cmd.sh", "path.sh", "README.md", "docs/*.md", "docs/images/*.png", "conf/**/*.conf", "conf/*.sh"),
    "conf/papers/*.toml",
    *("local/*.py", "steps/*.sh", "utils/*.py", "utils/*.sh"),
    *("egs/*/run.sh", "egs/*/*.md", "egs/mini/speech/**/*.*"),
)


def recipe_files(root: Path) -> list[Path]:
    return sorted(path.relative_to(root) for pattern in _PATTERNS for path in root.glob(pattern))


def ask_for_update(folder: str) -> SystemExit:
    command = shlex.join(["spoofkit", "init", "--update", folder])
    return SystemExit(
        f"spoofkit: this recipe folder is from another release. Keep its results and fix it with: {command}"
    )


def refuse_unrecorded_recipe() -> None:
    """Stop a script of a recipe folder that has no record. It imports modules that are gone, and is no launcher."""
    script = Path(sys.argv[0])
    if sys.argv[0] == "-c" and "spoofkit._files" in " ".join(sys.orig_argv):  # its run.sh takes the lock so
        script = Path(os.environ.get("SPOOFKIT_ROOT", ""), "utils/start_run.sh")
    folder = script.resolve().parent.parent
    is_recipe = (folder / "local/plan_systems.py").is_file() and script.is_file()
    if is_recipe and not (folder / RECORD).is_file() and not (folder / "steps/spoofkit").is_dir():
        raise ask_for_update(str(folder))
