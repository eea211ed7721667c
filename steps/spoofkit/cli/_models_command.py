"""List the released models. Each name stands wherever a model directory may, and is fetched on its first use.

Example: spoofkit models
"""

from spoofkit.base._program import run_program
from spoofkit.base._text_table import aligned
from spoofkit.systems._locating import cache_folder
from spoofkit.systems._pretrained_table import PREFIX, PRETRAINED


def _list() -> None:
    for name, model in PRETRAINED.items():
        facts = {"Attacks": model.attack_type, "Trained on": model.training_data, "Licence": model.licence}
        facts |= {"Published": model.published, "File": f"{model.file}, from {model.address}"}
        print(PREFIX + name, *(aligned(["", *fact], (0, -10, 0)) for fact in facts.items()), "", sep="\n")
    print(f"The published figures are the authors' own. Fetched models are kept in {cache_folder()}.")


def main(name: str) -> None:
    run_program(_list, __doc__, "", name=name)
