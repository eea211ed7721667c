"""What a reader of a detector's answers should know of the model, in plain words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from spoofkit.systems.detector import Detector
from spoofkit.systems.model_dir import ModelDir
from spoofkit.systems.pretrained_table import PREFIX

ATTACK_WORDS = {"synthetic": "synthetic speech", "replay": "replayed speech"}
_ATTACK_MEANINGS = {
    "synthetic": "synthetic speech (a voice made or changed by a computer)",
    "replay": "replayed speech (a recording played back through a loudspeaker)",
}


@dataclass(frozen=True)
class ModelCard:
    name: str
    looks_for: list[str]
    misses: list[str]
    error_rates: list[str]
    version: str
    sha256: str


def describe_rates(rates: Mapping[str, float]) -> str:
    forms = {
        "eer": "an EER of {} %",
        "rejected": "{} % of bona fide speech rejected",
        "accepted": "{} % of spoofs accepted",
    }
    return ", ".join(form.format(f"{100 * rates[name]:.1f}") for name, form in forms.items() if name in rates)


def _in_plain_words(rates: Mapping[str, float], counts: Mapping[str, int]) -> str:
    words = f"it called {100 * rates['rejected']:.0f} % of {counts['bonafide']} genuine recordings fake"
    if "accepted" in rates:
        words += f", and missed {100 * rates['accepted']:.0f} % of {counts['spoof']} fakes"
    return words


def _error_rates(model: ModelDir, name: str) -> Iterator[str]:
    adapted = model.read_adaptation_record()
    if "after" in adapted:
        rates = {error: metric["rate"] for error, metric in adapted["after"].items()}
        yield f"On the recordings that {name} was adapted to, each held out in turn, {_in_plain_words(rates, adapted)}."
    elif dev := model.read_dev_errors():
        yield f"On the recordings that set the threshold of {name}, {_in_plain_words(dev, dev)}."
    elif row := model.published:
        for test_set, eer in row.eers_by_title.items():
            yield (
                f"By published figures, {name} can be set to misjudge {eer:.1f} % of both the genuine and the fake "
                f"recordings of the test set {test_set}. Its threshold here is another."
            )
        if row.caveat:
            yield f"In our own test of {name}, {row.caveat}."
    else:
        for member_name, member in zip(model.metadata.member_names, model.members, strict=False):
            yield from _error_rates(member, f"its part {member_name}")


def model_card(detector: Detector) -> ModelCard:
    model = detector._model
    directory = model.directory
    return ModelCard(
        name=str(directory) if str(directory).startswith(PREFIX) else directory.path.absolute().name,
        looks_for=[words for attack, words in _ATTACK_MEANINGS.items() if attack in model.attack_types],
        misses=[words for attack, words in _ATTACK_MEANINGS.items() if attack not in model.attack_types],
        error_rates=list(_error_rates(directory, "the model")),
        version=detector._trace["version"],
        sha256=detector._trace["model_sha256"],
    )
