"""The answer of a detector."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from spoofkit.models.metadata import CHANCE, SHORTCUT

BONAFIDE = "bonafide"
SPOOF = "spoof"
SILENT = "silent"
INCONCLUSIVE = "inconclusive"
# The outcomes of a file that has no answer.
UNREADABLE = "unreadable"
SKIPPED = "skipped"

NO_SPEECH = "no_speech"
TOO_SHORT = "too_short"
TOO_MUCH_SILENCE = "too_much_silence"
NARROW_BAND = "narrow_band"
TELEPHONE_BAND = "telephone_band"
UNFAMILIAR = "unfamiliar"
UNCALIBRATED = "uncalibrated"
PARTLY_REJECTED = "partly_rejected"
BORDERLINE = "borderline"
TOO_EARLY = "too_early"
# In the order in which they are listed: whether each makes the outcome inconclusive.
DOUBTS = {
    NO_SPEECH: True,
    TOO_SHORT: True,
    TOO_MUCH_SILENCE: True,
    NARROW_BAND: False,
    TELEPHONE_BAND: True,
    UNFAMILIAR: False,
    UNCALIBRATED: False,
    SHORTCUT: True,
    CHANCE: True,
    PARTLY_REJECTED: True,
    BORDERLINE: True,
    TOO_EARLY: True,
}


@dataclass(frozen=True)
class Detection:
    """What a model makes of one recording, or of one window of it."""

    file: str
    score: float  # the log-likelihood ratio; higher means bona fide
    probability: float | None  # of bona fide speech, given `prior`; None if the model is not calibrated
    prior: float
    decision: str  # "bonafide" if the score is above the threshold, or else "spoof"; "silent" if nothing was scored
    warnings: tuple[str, ...] = ()
    unfamiliar: bool | None = None  # the audio is unlike what the model knows; None if it keeps no summary of that
    start: float | None = None  # of the window, in seconds; only a scan sets these two
    end: float | None = None
    rejected_by: tuple[str, ...] = ()  # in a fusion by `all`, the members that took it for a spoof
    doubts: tuple[str, ...] = ()  # a fixed word for each reason not to trust the answer
    speech_seconds: float | None = None
    passages: tuple[tuple[float, float], ...] | None = None  # the suspect ones; a window has None
    # For each kind of attack that the model judges apart, "synthetic" or "replay": its own score and decision.
    findings: dict[str, dict[str, Any]] | None = field(default=None, compare=False)
    # The rest traces the answer.
    channel: int | None = field(default=None, compare=False)  # the one that was picked, or the worst
    threshold: float | None = field(default=None, compare=False)
    attack_types: tuple[str, ...] = field(default=(), compare=False)
    version: str | None = field(default=None, compare=False, repr=False)
    model_sha256: str | None = field(default=None, compare=False, repr=False)
    audio_sha256: str | None = field(default=None, compare=False, repr=False)  # None for an array or an open pipe
    # The start, the end and the decision of each stretch, as its segment alone was judged. It is not in `as_dict`.
    timeline: tuple[tuple[float, float, str], ...] = field(default=(), compare=False, repr=False)
    # In the scan of a pipe: the `outcome`, `score`, `doubts` and `passages` of the recording up to this window.
    so_far: dict[str, Any] | None = field(default=None, compare=False)

    @property
    def outcome(self) -> str:
        """The answer to act on: "bonafide", "spoof" or "inconclusive"."""
        if self.decision == SILENT or any(map(DOUBTS.get, self.doubts)):
            return INCONCLUSIVE
        return self.decision

    def as_dict(self) -> dict[str, Any]:
        """Return the object that `spoofkit detect --json` prints."""
        fields = {"file": self.file, "outcome": self.outcome, **asdict(self)}
        del fields["timeline"]
        for name in ("start", "end", "passages", "channel", "so_far"):
            if fields[name] is None:
                del fields[name]
        return {name: _as_json_value(value) for name, value in fields.items()}


def _as_json_value(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_as_json_value, value))
    return str(value) if isinstance(value, str) else value


def attacks_found(detection: Detection) -> list[str]:
    return [attack for attack, finding in (detection.findings or {}).items() if finding["decision"] == SPOOF]


def decide(score: float, threshold: float) -> str:
    return BONAFIDE if score > threshold else SPOOF


def probability_of(log_ratio: float, prior: float) -> float:
    log_odds = log_ratio + math.log(prior / (1 - prior))
    return math.exp(min(log_odds, 0)) / (1 + math.exp(-abs(log_odds)))
