"""Turn weights that others trained into a model directory. No code of theirs is run.

SOURCE is one of the files that `spoofkit models` lists, which is recognised by its content. It may also be a Hugging
Face audio classifier with two classes, as a folder or by name; that needs the ssl extra.

Example: local/import_model.py AASIST.pth models/aasist
"""

import re
from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.systems.config import ATTACK_TYPES


@dataclass(frozen=True)
class Options:
    bonafide_label: str = option("", "of a classifier: the name or number of that class, if its labels do not say")
    attack_type: str = option("synthetic", "of a classifier: the attacks that it is for", choices=ATTACK_TYPES)


def _import(options: Options, source: str, folder: str) -> None:
    is_name = re.fullmatch(r"\w[\w.-]*/[\w.-]+", source) and not source.endswith((".pt", ".pth", ".ckpt", ".zip"))
    if Path(source).is_dir() or (is_name and not Path(source).exists()):
        from spoofkit.training.importing_classifiers import import_classifier

        import_classifier(source, Path(folder), options.bonafide_label, options.attack_type)
        what = "the classifier"
    elif options != Options():
        raise SpoofkitError("--bonafide-label and --attack-type are for a Hugging Face classifier. Leave them out.")
    else:
        from spoofkit.training.importing import import_weights

        what = f"the network of {import_weights(Path(source), Path(folder))}"
    log.info(f"{folder} holds {what}; it is not calibrated")


def main(name: str = "") -> None:
    doc = __doc__.replace("local/import_model.py", name) if name else __doc__
    run_program(_import, doc, "SOURCE MODEL_DIR", Options, name=name)
