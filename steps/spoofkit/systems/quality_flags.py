"""The reasons not to trust an answer."""

from collections.abc import Iterable, Iterator

from spoofkit.audio.mixing import CHANNELS_MIXED
from spoofkit.audio.recording import Recording
from spoofkit.base.errors import QualityWarning
from spoofkit.systems.detection import CHANCE, NO_SPEECH, SHORTCUT, TOO_SHORT, UNCALIBRATED
from spoofkit.systems.model import Model
from spoofkit.systems.ood import SpectralStats

NARROW_BAND = "narrow_band"
UNFAMILIAR = "unfamiliar"
KINDS = (NO_SPEECH, TOO_SHORT, NARROW_BAND, UNFAMILIAR, CHANNELS_MIXED, UNCALIBRATED, SHORTCUT, CHANCE)

_ENOUGH_SPEECH_SECONDS = 0.4
_ENOUGH_BANDWIDTH = 0.7  # of the training audio's
_TELEPHONE_BANDWIDTH = 3000
_TELEPHONE_SYSTEMS = {"replay": "channel_svm_telephone", "synthetic": "whisper_linear_telephone"}


def flag_names(warnings: Iterable[str]) -> tuple[str, ...]:
    kinds = {warning.kind for warning in warnings if isinstance(warning, QualityWarning)}
    return tuple(kind for kind in KINDS if kind in kinds)


def check_speech(name: str, speech_seconds: float, seconds: float) -> Iterator[QualityWarning]:
    if not speech_seconds:
        yield QualityWarning(f"{name} holds no speech, so its score and its decision mean nothing.", NO_SPEECH)
    if (speech_seconds or seconds) < _ENOUGH_SPEECH_SECONDS:
        words = f"{name} has under {_ENOUGH_SPEECH_SECONDS} s of speech, which is too little to score."
        yield QualityWarning(f"{words} Give a few seconds.", TOO_SHORT)


def check_model(model: Model) -> Iterator[QualityWarning]:
    if not model.is_calibrated:
        yield QualityWarning(
            "the model is not calibrated: it decides by its network's own output, which is no probability. "
            "`spoofkit adapt` calibrates it on a few dozen recordings from your own source.",
            UNCALIBRATED,
        )
    for kind, reason in model.doubts.items():
        yield QualityWarning(f"the model's answers are inconclusive, since {reason}", kind)


def check_channel(name: str, recording: Recording, model: Model) -> Iterator[QualityWarning]:
    expected = model.bandwidth
    bandwidth, spectrum = SpectralStats.of(recording, expected)
    distances = [summary.out_of_domain_score(spectrum) for summary in model.ood_detectors]
    if sum(distances) > len(distances):
        yield QualityWarning(
            f"{name} is unlike the audio that this model knows, so its decision may be wrong however "
            "sure it seems. `spoofkit adapt` fits the model to a few dozen recordings from your own source.",
            UNFAMILIAR,
        )
    if 0 < bandwidth < _ENOUGH_BANDWIDTH * expected:
        systems = " and ".join(_TELEPHONE_SYSTEMS[kind] for kind in sorted(model.attack_types))
        is_wideband_model = _ENOUGH_BANDWIDTH * expected > _TELEPHONE_BANDWIDTH
        advice = f" For telephone calls, train {systems}." if is_wideband_model else ""
        yield QualityWarning(
            f"{name} has a bandwidth of about {bandwidth / 1000:.1f} kHz, "
            f"but the model expects {expected / 1000:.1f} kHz. "
            f"It may take the missing band for a sign of spoofing.{advice}",
            NARROW_BAND,
        )
