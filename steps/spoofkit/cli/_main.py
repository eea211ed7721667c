"""Voice anti-spoofing.

  spoofkit init DIR                    lay out a recipe folder, with run.sh, conf/ and local/
  spoofkit detect MODEL_DIR FILE...    judge recordings
  spoofkit adapt MODEL_DIR SOURCE OUT  fit a model's threshold to your own recordings
  spoofkit --version

Each command has its own --help.

Example: spoofkit init work && cd work && ./run.sh
"""

import shutil
import sys
from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import shipped_recipe
from spoofkit.base._program import run_program
from spoofkit.cli import _adapt_command, _detect_command
from spoofkit.cli._recipe_files import recipe_files

_INIT_HELP = "Lay out a recipe folder that uses this installation.\n\nExample: spoofkit init work"


def _init(folder: str) -> None:
    source, target = shipped_recipe(), Path(folder)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise SpoofkitError(f"{target} exists and is not an empty folder. Name a new one.")
    for name in recipe_files(source):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target / name)
        if (target / name).read_bytes().startswith(b"#!"):
            (target / name).chmod(0o755)
    # So that path.sh finds this environment in a new shell and on a cluster's nodes.
    (target / ".venv").symlink_to(sys.prefix)
    log.info(f"the recipe is in {target}. Go there and type ./run.sh")


def main() -> None:
    command = sys.argv.pop(1) if len(sys.argv) > 1 else ""
    if command == "init":
        run_program(_init, _INIT_HELP, "DIR", name="spoofkit init")
    elif command == "detect":
        _detect_command.main("spoofkit detect")
    elif command == "adapt":
        _adapt_command.main("spoofkit adapt")
    elif command == "--version":
        from importlib.metadata import version

        print("spoofkit", version("spoofkit"))
    elif command in ("-h", "--help"):
        print(__doc__.strip())
    else:
        sys.exit(f"spoofkit: expected init, detect or adapt.\n\n{__doc__.strip()}")
