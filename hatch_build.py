"""Puts the recipe (scripts, configs and the mini speech) into the wheel, for `spoofkit init`."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RecipeHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root = Path(self.root)
        recipe_files = runpy.run_path(str(root / "steps/spoofkit/cli/recipe_files.py"))["recipe_files"]
        for name in recipe_files(root):
            build_data["force_include"][str(root / name)] = f"spoofkit/_recipe/{name}"
