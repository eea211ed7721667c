"""List the released models, or tell of model directories what they were trained on, when, and with what errors.

A released model's name stands wherever a model directory may, and is fetched on its first use.

Example: spoofkit models exp/recommended
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import read_json
from spoofkit.base._program import run_program
from spoofkit.base._text_table import aligned
from spoofkit.systems import _store
from spoofkit.systems._config import SystemSettings
from spoofkit.systems._locating import cache_folder, locate
from spoofkit.systems._pretrained_table import PREFIX, PRETRAINED, Pretrained

Facts = Iterator[tuple[str, str]]
_UNKNOWN = "not recorded"


def _print(title: str, facts: Iterable[tuple[str, str]]) -> None:
    lines = [title, *(aligned(["", *fact], (0, -10, 0)) for fact in facts)]
    print(*(line if line.isprintable() else ascii(line) for line in lines), "", sep="\n")


def _released(model: Pretrained) -> Facts:
    yield from {"Trained on": model.training_data, "Licence": model.licence, "Published": model.published}.items()
    yield "File", f"{model.file}, from {model.address}"


def _counts(record: dict[str, Any]) -> str:
    return f"{record['bonafide']} bona fide and {record['spoof']} spoofed"


def _rates(rates: dict[str, float]) -> str:
    forms = {
        "eer": "an EER of {} %",
        "rejected": "{} % of bona fide speech rejected",
        "accepted": "{} % of spoofs accepted",
    }
    return ", ".join(form.format(f"{100 * rates[name]:.1f}") for name, form in forms.items() if name in rates)


def _when(record: dict[str, Any]) -> str:
    return f"{record['date']}, with spoofkit {record['version']}" if "date" in record else _UNKNOWN


def _training(found: dict[str, Any]) -> Facts:
    copies = f", and {found['copies']} augmented copies" * bool(found["copies"])
    yield "Trained on", f"{_counts(found)} utterances{copies}"
    yield "Source", ", ".join(found["folders"])
    yield "Speakers", str(found["speakers"] or _UNKNOWN)
    yield from [("Attack ids", some(found["attacks"], 20))] * bool(found["attacks"])
    yield from [("Tuned from", found["started_from"])] * bool(found["started_from"])


def _facts(folder: Path) -> Facts:
    def stored(name: str) -> dict[str, Any]:
        return read_json(folder / name) if (folder / name).is_file() else {}

    (config, description), provenance = _store.read_description(folder), stored(_store.PROVENANCE)
    yield "Kind", config.backend
    if config.backend == "fusion":
        yield "Members", ", ".join(description["member_names"])
    else:
        yield "Attacks", config[SystemSettings].attack_type
        if origin := description.get(_store.IMPORTED):
            known = [model for model in PRETRAINED.values() if model.sha256 == origin]
            yield from _released(known[0]) if known else [("Imported", f"from a file with the SHA-256 {origin}")]
        else:
            yield from _training(provenance["training"]) if "training" in provenance else [("Trained on", _UNKNOWN)]
    yield "Made", _when(provenance)
    calibration, adapted = _store.read_calibration(folder), stored(_store.ADAPTED)
    if "after" in adapted:
        yield "Adapted", f"{_when(adapted)}, on {_counts(adapted)} recordings of {adapted['source']}"
        yield "Held out", _rates({name: each["rate"] for name, each in adapted["after"].items()})
    elif calibration and (dev := stored(_store.CALIBRATION).get("dev")):
        copies = f", of which {dev['copies']} are copies" * bool(dev["copies"])
        yield from (("Dev", f"{_counts(dev)} trials{copies}"), ("Dev errors", _rates(dev)))
    else:
        yield "Dev errors", _UNKNOWN
    yield "Threshold", f"{calibration['threshold']:.3f}" if calibration else "not calibrated"
    yield "SHA-256", _store.model_digest(folder)


def _describe(title: str, folder: Path) -> None:
    try:
        _print(title, list(_facts(folder)))
    except (KeyError, TypeError, AttributeError) as error:
        raise SpoofkitError(f"a JSON file of {folder} is incomplete ({error}). Copy the model again.") from error
    for number, name in enumerate(_store.read_description(folder)[1].get("member_names", ()), 1):
        if (member := folder / _store.MEMBERS / str(number)).is_dir():
            _describe(f"{title}, member {name}", member)


def _list(*folders: str) -> None:
    for folder in folders:
        _describe(folder, locate(Path(folder)))
    if not folders:
        for name, model in PRETRAINED.items():
            _print(PREFIX + name, [("Attacks", model.attack_type), *_released(model)])
        print(f"The published figures are the authors' own. Fetched models are kept in {cache_folder()}.")


def main(name: str) -> None:
    run_program(_list, __doc__, "[MODEL_DIR...]", name=name)
