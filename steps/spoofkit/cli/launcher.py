"""The Python scripts of a recipe folder. They hold no code of ours, and run the installed package's own scripts.

So an upgrade cannot break them, however the private modules move.
"""

import json
import runpy
import sys
from pathlib import Path

from spoofkit.base.recipe import shipped_recipe
from spoofkit.cli.recipe_files import RECORD, ask_for_update

# Raise it when the shell scripts of an earlier folder would no longer work with this release's Python scripts.
CONTRACT = 2
COMMAND = "--run-script"
_TEXT = '''#!/usr/bin/env python3
"""{summary}

See --help. This runs the installed package's own {name}, and so goes on working after an upgrade.
"""

import runpy
import sys

sys.argv[1:1] = ["{command}", "{name}", __file__]
runpy.run_module("spoofkit", run_name="__main__")
'''


def launcher_of(root: Path, name: Path) -> bytes:
    summary = (root / name).read_text(encoding="utf-8").split('"""')[1].split("\n\n")[0].removesuffix(" See --help.")
    return _TEXT.format(summary=summary, name=name, command=COMMAND).encode()


def launch(name: str, launcher: str, *words: str) -> None:
    folder = Path(launcher).resolve().parents[1]
    script = shipped_recipe() / name
    try:
        contract = json.loads((folder / RECORD).read_bytes())["contract"]
    except (OSError, ValueError, KeyError, TypeError):  # a script that was copied elsewhere works too
        contract = CONTRACT
    if contract != CONTRACT or not script.is_file():
        raise ask_for_update(str(folder))
    sys.argv[1:] = words
    runpy.run_path(str(script), run_name="__main__")
