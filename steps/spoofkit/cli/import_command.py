"""Turn weights that others trained into a model directory. No code of theirs is run.

SOURCE is a file of a network that `spoofkit models` lists, which is recognised by its tensors, or the folder of its
download. It may also be a Hugging Face audio classifier with two classes, as a folder or by name.

Example: local/import_model.py AASIST.pth models/aasist
"""

import re
from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.options import option
from spoofkit.models.config import ATTACK_TYPES


@dataclass(frozen=True)
class Options:
    bonafide_label: str = option("", "the number of the output that is bona fide, or a classifier's name for it")
    attack_type: str = option(
        "", "the attacks that it is for; the default is the published model's, or synthetic", choices=ATTACK_TYPES
    )


WEIGHT_SUFFIXES = (".pt", ".pth", ".ckpt", ".bin", ".safetensors", ".zip")


def _detector_file(folder: Path) -> Path | None:
    """Return the file of weights in a download, unless the folder holds a classifier of transformers."""
    from spoofkit.nnet.encoders.files import CONFIG, weight_files
    from spoofkit.pretrained.importing import holds_wav2vec_detector

    files = weight_files(folder) or [path for path in sorted(folder.iterdir()) if path.suffix in WEIGHT_SUFFIXES]
    has_config = (folder / CONFIG).is_file()
    if not has_config and len(files) > 1:
        raise SpoofkitError(f"{folder} holds {summarise_list([path.name for path in files])}. Name one of them.")
    if len(files) == 1 and (not has_config or holds_wav2vec_detector(files[0])):
        return files[0]
    return None


def _import(options: Options, source: str, folder: str) -> None:
    from spoofkit.nnet.encoders.files import encoder_folder
    from spoofkit.pretrained.classifiers import import_classifier
    from spoofkit.pretrained.importing import import_weights

    is_hub_name = re.fullmatch(r"\w[\w.-]*/[\w.-]+", source) and not source.endswith(WEIGHT_SUFFIXES)
    weights: Path | None = Path(source)
    if Path(source).is_dir() or (is_hub_name and not Path(source).exists()):
        weights = _detector_file(encoder_folder(source, remedy="give DIR in its place"))
    if weights:
        what = f"the network of {import_weights(weights, Path(folder), options.bonafide_label, options.attack_type)}"
    else:
        import_classifier(source, Path(folder), options.bonafide_label, options.attack_type)
        what = "the classifier"
    log.info(f"{folder} holds {what}; it is not calibrated")


def main(name: str = "") -> None:
    doc = __doc__.replace("local/import_model.py", name) if name else __doc__
    run_program(_import, doc, "SOURCE MODEL_DIR", Options, name=name)
