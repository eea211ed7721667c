"""The files that make up the recipe, for the wheel and for `spoofkit init`."""

import shlex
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
