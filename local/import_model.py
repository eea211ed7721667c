#!/usr/bin/env python3
"""Turn the weights that AASIST's authors released into a model directory. No code in the file is run.

Get AASIST.pth or AASIST-L.pth from models/weights of github.com/clovaai/aasist. To calibrate the model and report on
it, give run.sh --systems NAME=MODEL_DIR,train=false.

Example: local/import_model.py AASIST.pth models/aasist
"""

from pathlib import Path

from spoofkit.base._program import run_program


def main(weights: str, folder: str) -> None:
    from spoofkit.training._importing import import_model

    import_model(Path(weights), Path(folder))


if __name__ == "__main__":
    run_program(main, __doc__, "WEIGHTS MODEL_DIR")
