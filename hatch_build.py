"""Puts the recipe (scripts, configs and the mini speech) into the wheel, for `spoofkit init`."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Named patterns, because the folders under egs/ also hold the outputs of runs.
RECIPE_FILES = (
    *("run.sh", "cmd.sh", "path.sh", "README.md", "docs/*.*", "conf/**/*.conf"),
    *("local/*.py", "steps/*.sh", "utils/*.py", "utils/*.sh"),
    *("egs/*/run.sh", "egs/*/*.md", "egs/mini/speech/**/*.*"),
)


class RecipeHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root = Path(self.root)
        for pattern in RECIPE_FILES:
            for path in root.glob(pattern):
                build_data["force_include"][str(path)] = f"spoofkit/_recipe/{path.relative_to(root)}"
