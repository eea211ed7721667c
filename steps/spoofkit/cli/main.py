"""Voice anti-spoofing.

  spoofkit init DIR                    lay out a recipe folder, with run.sh, conf/ and local/
  spoofkit init --update DIR           bring one up to date after an upgrade
  spoofkit detect MODEL_DIR FILE...    score recordings
  spoofkit adapt MODEL_DIR SOURCE OUT  fit a model's threshold to your own recordings
  spoofkit models                      list the pretrained models, such as pretrained:rawnet_lrpd
  spoofkit models MODEL_DIR            tell what a model was trained on, when, and its dev errors
  spoofkit import SOURCE MODEL_DIR     take in pretrained weights, or a Hugging Face classifier
  spoofkit fuse MODEL_DIR... OUT       join models into one that passes only what each of them passes
  spoofkit --version

Each command has its own --help.

Example: spoofkit init work && cd work && ./run.sh
"""

import importlib
import sys

from spoofkit.cli.launcher import COMMAND, launch


def main() -> None:
    command = sys.argv.pop(1) if len(sys.argv) > 1 else ""
    if command in ("init", "detect", "adapt", "models", "import", "fuse"):
        importlib.import_module(f"spoofkit.cli.{command}_command").main(f"spoofkit {command}")
    elif command == COMMAND:
        launch(*sys.argv[1:])
    elif command == "--version":
        from importlib.metadata import version

        print("spoofkit", version("spoofkit"))
    elif command in ("-h", "--help"):
        print(__doc__.strip())
    else:
        sys.exit(f"spoofkit: expected one of these commands.\n\n{__doc__.strip()}")
