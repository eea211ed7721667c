"""List the pretrained models, or tell of model directories what they were trained on, when, and with what errors.

A pretrained model's name stands wherever a model directory may, and is fetched on its first use.

Example: spoofkit models exp/recommended
"""

from collections.abc import Iterable, Iterator
from typing import Any

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.text_table import align_row
from spoofkit.detection.model_card import describe_rates
from spoofkit.models.config import SystemSettings
from spoofkit.models.metadata import ModelKind
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.names import cache_folder, locate
from spoofkit.pretrained.table import IMPORTED_BY_HAND, JOINED, PREFIX, PRETRAINED, Pretrained, published_row

Facts = Iterator[tuple[str, str]]
_UNKNOWN = "not recorded"


def _print(title: str, facts: Iterable[tuple[str, str]]) -> None:
    lines = [title, *(align_row(["", *fact], (0, -10, 0)) for fact in facts)]
    print(*(line if line.isprintable() else ascii(line) for line in lines), "", sep="\n")


def _describe_pretrained(model: Pretrained) -> Facts:
    yield "Trained on", model.training_data
    yield "Licence", model.licence
    yield "Published", model.published
    if model.decisions:
        yield "Decisions", f"by its authors' card, {model.decisions}"
    if model.caveat:
        yield "Caveat", model.caveat
    yield "File", f"{model.file} ({model.size}), from {model.address}"


def _counts(record: dict[str, Any]) -> str:
    return f"{record['bonafide']} bona fide and {record['spoof']} spoofed"


def _when(record: dict[str, Any]) -> str:
    return f"{record['date']}, with spoofkit {record['version']}" if "date" in record else _UNKNOWN


def _training(record: dict[str, Any]) -> Facts:
    copies = f", and {record['copies']} augmented copies" if record["copies"] else ""
    yield "Trained on", f"{_counts(record)} utterances{copies}"
    yield "Source", ", ".join(record["folders"])
    yield "Speakers", str(record["speakers"] or _UNKNOWN)
    if record["attacks"]:
        yield "Attack ids", summarise_list(record["attacks"], 20)
    if record["started_from"]:
        yield "Tuned from", record["started_from"]


def _origin(model: ModelDir) -> Facts:
    imported_sha256 = model.metadata.imported_sha256
    training = model.read_provenance().get("training")
    if row := published_row(model):
        yield from _describe_pretrained(row)
    elif imported_sha256:
        yield "Imported", f"from a file with the SHA-256 {imported_sha256}"
    elif training:
        yield from _training(training)
    else:
        yield "Trained on", _UNKNOWN


def _errors(model: ModelDir) -> Facts:
    adapted = model.read_adaptation_record()
    if "after" in adapted:
        yield "Adapted", f"{_when(adapted)}, on {_counts(adapted)} recordings of {adapted['source']}"
        yield "Held out", describe_rates({name: metric["rate"] for name, metric in adapted["after"].items()})
    elif dev := model.read_dev_errors():
        copies = f", of which {dev['copies']} are copies" if dev["copies"] else ""
        yield "Dev", f"{_counts(dev)} trials{copies}"
        yield "Dev errors", describe_rates(dev)
    else:
        yield "Dev errors", _UNKNOWN


def _facts(model: ModelDir) -> Facts:
    if model.kind is ModelKind.SINGLE:
        yield "Kind", model.config.backend
        yield "Attacks", model.config[SystemSettings].attack_type
        yield from _origin(model)
    else:
        yield "Kind", model.kind.value
    if model.metadata.member_names:
        yield "Members", ", ".join(model.metadata.member_names)
    yield "Made", _when(model.read_provenance())
    yield from _errors(model)
    for reason in model.doubts.values():
        yield "Doubt", f"every answer is inconclusive, since {reason}"
    yield "Threshold", f"{model.threshold:.3f}" if model.calibration_values else "not calibrated"
    yield "SHA-256", model.digest()


def _describe(title: str, model: ModelDir) -> None:
    try:
        _print(title, list(_facts(model)))
    except (KeyError, TypeError, AttributeError) as error:
        raise SpoofkitError(f"a JSON file of {model} is incomplete ({error}). Copy the model again.") from error
    for name, member in zip(model.metadata.member_names, model.members, strict=False):
        _describe(f"{title}, member {name}", member)


def _list(*folders: str) -> None:
    for folder in folders:
        _describe(folder, locate(folder))
    if not folders:
        for name, members in JOINED.items():
            attacks = " and ".join(PRETRAINED[member].attack_type for member in members)
            _print(PREFIX + name, [("Attacks", attacks), ("Members", " and ".join(members))])
        for name, model in PRETRAINED.items():
            _print(PREFIX + name, [("Attacks", model.attack_type), *_describe_pretrained(model)])
        for name, model in IMPORTED_BY_HAND.items():
            _print(f"{name}, for `spoofkit import`", [("Attacks", model.attack_type), *_describe_pretrained(model)])
        print(f"The published figures are not ours. Fetched models are kept in {cache_folder()}.")


def main(name: str) -> None:
    run_program(_list, __doc__, "[MODEL_DIR...]", name=name)
