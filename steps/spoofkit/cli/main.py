"""Voice anti-spoofing.

  spoofkit detect [MODEL_DIR] FILE...  tell which recordings are synthetic or replayed
  spoofkit evaluate SOURCE...          measure models on your labelled recordings
  spoofkit adapt MODEL_DIR SOURCE OUT  fit a model to your own recordings
  spoofkit models                      list the pretrained models
  spoofkit models MODEL_DIR            tell what a model was trained on, when, and its dev errors
  spoofkit import SOURCE MODEL_DIR     take in pretrained weights, or a Hugging Face classifier
  spoofkit fuse MODEL_DIR... OUT       join models into one that passes only what each of them passes
  spoofkit export MODEL_DIR OUT        write a model that runs on onnxruntime, without torch
  spoofkit serve [MODEL_DIR]           serve a model over HTTP, with an upload page
  spoofkit init DIR                    lay out a recipe folder, with run.sh, conf/ and local/
  spoofkit init --update DIR           bring one up to date after an upgrade
  spoofkit --version

Each command has its own --help.

Example: spoofkit detect call.wav
"""

import importlib
import sys

from spoofkit.cli.launcher import COMMAND, launch

COMMANDS = ("detect", "evaluate", "adapt", "models", "import", "fuse", "export", "serve", "init")


def main() -> None:
    command = sys.argv.pop(1) if len(sys.argv) > 1 else ""
    if command in COMMANDS:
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
