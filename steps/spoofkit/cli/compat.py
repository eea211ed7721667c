"""What becomes of an import of a module that has moved, by a script that an earlier release wrote.

Until recipe folders had a record of their files, `spoofkit init` copied scripts that import private modules.
"""

import os
import sys
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

from spoofkit.cli.recipe_files import RECORD, ask_for_update

# What lives outside the package and names a module of an earlier release: an installed `spoofkit` command, and pickles.
_MAIN = {"main": "spoofkit.cli.main:main"}
_DETECTION = {"Detection": "spoofkit.detection.answer:Detection"}
_STILL_SERVED = {
    "spoofkit._cli": _MAIN,
    "spoofkit.cli._main": _MAIN,
    "spoofkit._detector": _DETECTION,
    "spoofkit.systems._detector": _DETECTION,
    "spoofkit.systems._detection": _DETECTION,
    "spoofkit.audio._bytes": {"Doubt": "spoofkit.base.errors:QualityWarning"},
    "spoofkit.base._errors": {
        "SpoofkitError": "spoofkit.base.errors:SpoofkitError",
        "UnreadableAudio": "spoofkit.base.errors:UnreadableAudio",
    },
}


def _is_unrecorded_recipe(folder: str) -> bool:
    def has(name: str) -> bool:
        return os.path.exists(os.path.join(folder, name))

    return has("utils/start_run.sh") and not has(RECORD) and not has("steps/spoofkit")


class _LastResort:
    """It is asked only for modules that no other finder has."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in _STILL_SERVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        if name.startswith("spoofkit.") and "._" in name:
            above_script = os.path.dirname(os.path.dirname(os.path.realpath(sys.argv[0])))
            for folder in (above_script, os.environ.get("SPOOFKIT_ROOT")):
                if folder and _is_unrecorded_recipe(folder):
                    raise ask_for_update(folder)
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, new_location in _STILL_SERVED[module.__name__].items():
            setattr(module, name, resolve_name(new_location))


def install() -> None:
    sys.meta_path.append(_LastResort())
