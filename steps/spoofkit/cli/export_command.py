"""Write a copy of a model whose networks are ONNX files, and which is scored without torch or transformers.

The copy is checked against the original on speech of several lengths, and is not written if the two differ.
This needs the onnx extra.

Example: spoofkit export pretrained:rawnet_lrpd exported
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import require_extra
from spoofkit.base.options import option


@dataclass(frozen=True)
class Options:
    trust_code: bool = option(False, "let a model that was trained from a user's own Python files run its copies")


def _export(options: Options, model: str, folder: str) -> None:
    require_extra("onnx", "onnx", "onnxruntime", "onnxscript")
    from spoofkit.export.exporting import export_model

    difference = export_model(Path(model), Path(folder), options.trust_code)
    log.info(f"wrote {folder}; on our test speech its scores are within {difference:.1g} of the original's")


def main(name: str) -> None:
    run_program(_export, __doc__, "MODEL_DIR OUT_DIR", Options, name=name)
