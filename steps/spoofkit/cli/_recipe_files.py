"""The files that make up the recipe, for the wheel and for `spoofkit init`."""

from pathlib import Path

# Named patterns, because the folders under egs/ also hold the outputs of runs.
_PATTERNS = (
    *("run.sh", "cmd.sh", "path.sh", "README.md", "docs/*.*", "conf/**/*.conf", "conf/*.sh"),
    *("local/*.py", "steps/*.sh", "utils/*.py", "utils/*.sh"),
    *("egs/*/run.sh", "egs/*/*.md", "egs/mini/speech/**/*.*"),
)


def recipe_files(root: Path) -> list[Path]:
    return sorted(path.relative_to(root) for pattern in _PATTERNS for path in root.glob(pattern))
