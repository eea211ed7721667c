"""The answer of a detector."""

import math
from dataclasses import dataclass

SILENT = "silent"


@dataclass(frozen=True)
class Detection:
    """What a model makes of one recording, or of one window of it."""

    file: str
    score: float  # the calibrated log-likelihood ratio; higher means bona fide
    probability: float  # of bona fide speech, given `prior`
    prior: float
    decision: str  # "bonafide" or "spoof", at the threshold from dev; in a scan, "silent" where there is no speech
    warnings: tuple[str, ...] = ()
    unfamiliar: bool | None = None  # the audio is unlike what the model knows; None if it keeps no summary of that
    start: float | None = None  # of the window, in seconds; only a scan sets these two
    end: float | None = None
    rejected_by: tuple[str, ...] = ()  # in a fusion by `all`, the members that took it for a spoof
    doubts: tuple[str, ...] = ()  # a fixed word for each reason not to trust the answer
    speech_seconds: float | None = None
    passages: tuple[tuple[float, float], ...] | None = None  # the suspect ones; only the verdict of a scan has them


def probability_of(log_ratio: float, prior: float) -> float:
    log_odds = log_ratio + math.log(prior / (1 - prior))
    return math.exp(min(log_odds, 0)) / (1 + math.exp(-abs(log_odds)))
