"""The reasons not to trust an answer, each as a warning of its kind."""

from collections.abc import Iterable, Iterator, Sequence

from spoofkit.audio.spans import Span
from spoofkit.base.errors import QualityWarning
from spoofkit.detection.answer import (
    DOUBTS,
    NARROW_BAND,
    NO_SPEECH,
    TELEPHONE_BAND,
    TOO_MUCH_SILENCE,
    TOO_SHORT,
    UNCALIBRATED,
    UNFAMILIAR,
)
from spoofkit.detection.segments import ENOUGH_SPEECH_SECONDS
from spoofkit.models.model import Model
from spoofkit.models.ood import ENOUGH_BANDWIDTH, TELEPHONE_TOP_HZ, SpectralStats

_TELEPHONE_SYSTEMS = {"replay": "channel_svm_telephone", "synthetic": "whisper_linear_telephone"}


def doubts_among(warnings: Iterable[str]) -> tuple[str, ...]:
    kinds = {warning.kind for warning in warnings if isinstance(warning, QualityWarning)}
    return tuple(kind for kind in DOUBTS if kind in kinds)


def check_speech(name: str, speech_seconds: float, seconds: float) -> Iterator[QualityWarning]:
    if not speech_seconds:
        yield QualityWarning(f"{name} holds no speech, so its score and its decision mean nothing.", NO_SPEECH)
    if (speech_seconds or seconds) < ENOUGH_SPEECH_SECONDS:
        words = f"{name} has under {ENOUGH_SPEECH_SECONDS} s of speech, which is too little to score."
        yield QualityWarning(f"{words} Give a few seconds.", TOO_SHORT)


def check_silence(name: str, excess: Sequence[Span]) -> Iterator[QualityWarning]:
    if excess:
        longest = max(end - start for start, end in excess)
        yield QualityWarning(
            f"{name} has {longest:.1f} s without speech, more than the audio that this model learned from, and the "
            "model leans on silence. Use one that does not: pretrained:default, the system `recommended`, any system "
            "with speech-only=true, or this one after `spoofkit adapt` on such recordings.",
            TOO_MUCH_SILENCE,
        )


def check_model(model: Model) -> Iterator[QualityWarning]:
    if not model.is_calibrated:
        yield QualityWarning(
            "the model is not calibrated: it decides by its network's own output, which is no probability. "
            "`spoofkit adapt` calibrates it on a few dozen recordings from your own source.",
            UNCALIBRATED,
        )
    for kind, reason in model.doubts.items():
        yield QualityWarning(f"the model's answers are inconclusive, since {reason}", kind)


def check_spectrum(name: str, stats: SpectralStats, model: Model) -> Iterator[QualityWarning]:
    distances = [summary.out_of_domain_score(stats.spectrum) for summary in model.ood_detectors]
    if sum(distances) > len(distances):
        yield QualityWarning(
            f"{name} is unlike the audio that this model knows, so its decision may be wrong however "
            "sure it seems. `spoofkit adapt` fits the model to a few dozen recordings from your own source.",
            UNFAMILIAR,
        )
    if not 0 < stats.bandwidth < ENOUGH_BANDWIDTH * model.bandwidth:
        return
    systems = " and ".join(_TELEPHONE_SYSTEMS[kind] for kind in sorted(model.attack_types))
    advice = f" For telephone calls, train {systems}." if model.bandwidth > TELEPHONE_TOP_HZ else ""
    yield QualityWarning(
        f"{name} has a bandwidth of about {stats.bandwidth / 1000:.1f} kHz, "
        f"but the model expects {model.bandwidth / 1000:.1f} kHz. "
        f"It may take the missing band for a sign of spoofing.{advice}",
        NARROW_BAND,
    )
    if stats.bandwidth <= TELEPHONE_TOP_HZ and model.knows_only_wide_band:
        words = f"{name} is like a telephone call, and this model has never heard one, so it cannot judge it."
        yield QualityWarning(f"{words} Adapt it on calls, or train on them.", TELEPHONE_BAND)
