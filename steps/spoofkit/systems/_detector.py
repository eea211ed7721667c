"""The public interface: judging recordings with a trained model."""

import math
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from spoofkit.base._errors import SpoofkitError

_ENOUGH_BANDWIDTH = 0.7  # of the training audio's


@dataclass(frozen=True)
class Detection:
    """What a model makes of one recording."""

    file: str
    score: float  # the calibrated log-likelihood ratio; higher means bona fide
    probability: float  # of bona fide speech, given `prior`
    prior: float
    decision: str  # "bonafide" or "spoof", at the threshold from dev
    warnings: tuple[str, ...] = ()
    unfamiliar: bool | None = (
        None  # the audio is unlike what the model knows; None if the model keeps no summary of that
    )


class Detector:
    """A calibrated model. It knows only the conditions and the attacks that it was trained on."""

    def __init__(self, model_dir: str | os.PathLike[str], device: str = "auto") -> None:
        from spoofkit.systems._model import load_model  # `import spoofkit` stays free of NumPy

        if device not in ("auto", "cpu", "cuda"):
            raise SpoofkitError(f"the device must be auto, cpu or cuda, not {device!r}.")
        self._model = load_model(Path(model_dir), device)
        self._threshold = self._model.required_calibration().threshold

    @property
    def threshold(self) -> float:
        """The score at which both kinds of error were equally common on dev."""
        return self._threshold

    def detect(self, file: str | os.PathLike[str], prior: float = 0.5) -> Detection:
        """Judge one audio file. `prior` is the share of bona fide speech that you expect. Raises SpoofkitError."""
        from spoofkit.kaldi._datadir import AudioSource
        from spoofkit.sheets._labels import BONAFIDE, SPOOF
        from spoofkit.systems._familiarity import Opening
        from spoofkit.systems._frontend import FrontEnd

        if not 0 < prior < 1:
            raise SpoofkitError(f"the prior must be between 0 and 1, not {prior}.")
        source, expected = AudioSource(os.fspath(file)), self._model.bandwidth
        warnings: list[str] = []
        score = self._model.score(partial(FrontEnd.of_audio, source=source, warn=warnings.append))
        found, spectrum = Opening.of(source, expected)
        strangeness = [summary.strangeness(spectrum) for summary in self._model.familiarities]
        unfamiliar = sum(strangeness) > len(strangeness) if strangeness else None
        if unfamiliar:
            warnings.append(
                f"{source.location} is unlike the audio that this model knows, so its decision may be wrong however "
                "sure it seems. `spoofkit adapt` fits the model to a few dozen recordings from your own source."
            )
        if 0 < found < _ENOUGH_BANDWIDTH * expected:
            warnings.append(
                f"{source.location} has a bandwidth of about {found / 1000:.1f} kHz, but the model expects "
                f"{expected / 1000:.1f} kHz. It may take the missing band for a sign of spoofing."
            )
        log_odds = score + math.log(prior / (1 - prior))
        probability = math.exp(min(log_odds, 0)) / (1 + math.exp(-abs(log_odds)))
        decision = BONAFIDE if score > self._threshold else SPOOF
        return Detection(
            source.location, score, probability, prior, decision, tuple(dict.fromkeys(warnings)), unfamiliar
        )


def load(model_dir: str | os.PathLike[str], device: str = "auto") -> Detector:
    """Open a model directory. `device` is "auto", "cpu" or "cuda". Raises SpoofkitError."""
    return Detector(model_dir, device)
