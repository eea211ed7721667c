"""What a reader of a detector's answers should know of the model, in plain words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spoofkit.base.version import version
from spoofkit.detection.doubts import check_model, doubts_among
from spoofkit.models.metadata import ModelKind
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import PREFIX, published_row

if TYPE_CHECKING:
    from spoofkit.models.model import Model

ATTACK_WORDS = {"synthetic": "synthetic speech", "replay": "replayed speech"}


@dataclass(frozen=True)
class ModelCard:
    name: str  # without the folders above it
    sha256: str
    version: str  # of spoofkit
    attack_types: tuple[str, ...]
    is_calibrated: bool
    doubts: tuple[str, ...]  # that every one of its answers has
    scores_frames: bool  # its passages are then as exact as a word
    can_score_audio: bool  # false if its features are external
    decides_by: str  # in words
    error_rates: tuple[str, ...]  # in sentences, and at its own threshold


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
    elif row := published_row(model):
        if figures := [f"{eer:.1f} % of the test set {test_set}" for test_set, eer in row.eers_by_title.items()]:
            extent = f"from {figures[0]} at best to {figures[-1]} at worst" if len(figures) > 1 else figures[0]
            yield (
                f"By published figures, {name} can be set to misjudge {extent}, the genuine and the fake recordings "
                "alike. Its threshold here is another."
            )
        if row.decisions:
            yield f"By the authors of {name}, {row.decisions}."
        if row.caveat:
            yield f"In our own test of {name}, {row.caveat}."
    else:
        for member_name, member in zip(model.metadata.member_names, model.members, strict=False):
            yield from _error_rates(member, f"its part {member_name}")


def _decides_by(model: ModelDir) -> str:
    threshold = model.threshold
    if model.kind is ModelKind.AND_FUSION:
        return "a recording must pass every member"
    if model.decides_uncalibrated:
        return "the network's own decision"
    return f"decision at the model's threshold, {threshold:.3f}"


def model_card(model: "Model") -> ModelCard:
    directory = model.directory
    return ModelCard(
        name=str(directory) if str(directory).startswith(PREFIX) else directory.path.resolve().name,
        sha256=directory.digest(),
        version=version(),
        attack_types=tuple(sorted(model.attack_types)),
        is_calibrated=model.is_calibrated,
        doubts=doubts_among(check_model(model)),
        scores_frames=bool(model.scoring_run),
        can_score_audio=not any(front_end.is_external for front_end in model.front_ends()),
        decides_by=_decides_by(directory),
        error_rates=tuple(_error_rates(directory, "the model")),
    )
