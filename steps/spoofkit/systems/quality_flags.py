"""The reasons not to trust an answer."""

from collections.abc import Iterable, Iterator

from spoofkit.audio.byte_ranges import Doubt
from spoofkit.audio.mixing import CHANNELS_MIXED
from spoofkit.audio.recording import Recording
from spoofkit.systems.model import Model
from spoofkit.systems.ood import Excerpt

NO_SPEECH, TOO_SHORT, NARROW_BAND = "no_speech", "too_short", "narrow_band"
UNFAMILIAR, UNCALIBRATED = "unfamiliar", "uncalibrated"
KINDS = (NO_SPEECH, TOO_SHORT, NARROW_BAND, UNFAMILIAR, CHANNELS_MIXED, UNCALIBRATED)
_ENOUGH_SPEECH_SECONDS = 0.4
_ENOUGH_BANDWIDTH = 0.7  # of the training audio's
_TELEPHONE_BANDWIDTH = 3000
_TELEPHONE_SYSTEMS = {"replay": "channel_svm_telephone", "synthetic": "whisper_linear_telephone"}


def kinds_of(warnings: Iterable[str]) -> tuple[str, ...]:
    found = {warning.kind for warning in warnings if isinstance(warning, Doubt)}
    return tuple(kind for kind in KINDS if kind in found)


def of_speech(name: str, speech_seconds: float, seconds: float) -> Iterator[Doubt]:
    if not speech_seconds:
        yield Doubt(f"{name} holds no speech, so its score and its decision mean nothing.", NO_SPEECH)
    if (speech_seconds or seconds) < _ENOUGH_SPEECH_SECONDS:
        words = f"{name} has under {_ENOUGH_SPEECH_SECONDS} s of speech, which is too little to judge."
        yield Doubt(f"{words} Give a few seconds.", TOO_SHORT)


def of_model(model: Model) -> Iterator[Doubt]:
    for folder in model.uncalibrated:
        yield Doubt(
            f"{folder} is not calibrated: the score is the network's own output, and the decision is "
            "the network's own too. `spoofkit adapt` calibrates it on a few dozen recordings from your own source.",
            UNCALIBRATED,
        )


def of_sound(name: str, recording: Recording, model: Model) -> Iterator[Doubt]:
    found, spectrum = Excerpt.of(recording, expected := model.bandwidth)
    distances = [summary.out_of_domain_score(spectrum) for summary in model.familiarities]
    if sum(distances) > len(distances):
        yield Doubt(
            f"{name} is unlike the audio that this model knows, so its decision may be wrong however "
            "sure it seems. `spoofkit adapt` fits the model to a few dozen recordings from your own source.",
            UNFAMILIAR,
        )
    if 0 < found < _ENOUGH_BANDWIDTH * expected:
        systems = " and ".join(_TELEPHONE_SYSTEMS[kind] for kind in sorted(model.attack_types))
        advice = f" For telephone calls, train {systems}." * (_ENOUGH_BANDWIDTH * expected > _TELEPHONE_BANDWIDTH)
        yield Doubt(
            f"{name} has a bandwidth of about {found / 1000:.1f} kHz, but the model expects {expected / 1000:.1f} kHz. "
            f"It may take the missing band for a sign of spoofing.{advice}",
            NARROW_BAND,
        )
