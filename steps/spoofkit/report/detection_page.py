"""The page of `detect --report`, for a reader who knows none of our terms."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

from spoofkit.report.model_card import ModelCard
from spoofkit.report.recording_entries import BORDERLINE, RecordingEntry
from spoofkit.report.templating import template

_OUTCOMES = {
    "spoof": "Likely fake",
    "inconclusive": "Cannot tell",
    "bonafide": "No sign of faking",
    "unreadable": "Could not be read",
}
_ATTACKS = {"synthetic": "made or changed by a computer", "replay": "played back through a loudspeaker"}
# Each doubt, and what to do about it.
_DOUBTS = {
    "no_speech": ("No speech was found in it.", "Check that it is the right file, or ask for a new recording."),
    "too_short": ("It holds too little speech to judge.", "Ask for a recording of a few seconds or more."),
    "narrow_band": (
        "It lacks the high sounds that the model expects, as a telephone call does.",
        "Ask for the original recording, or for a model that was made for calls.",
    ),
    "unfamiliar": (
        "It sounds unlike the recordings that the model learned from, so the answer may be wrong.",
        "Confirm it in another way, and ask for the model to be adapted to recordings like this one.",
    ),
    "channels_mixed": (
        "It has channels that differ, such as two callers, and they were judged together.",
        "Ask for each channel to be checked alone.",
    ),
    "uncalibrated": (
        "The model has not been tuned on recordings from your source, so it cannot say how sure it is.",
        "Treat each answer as a lead, and ask for the model to be adapted with a few dozen known recordings.",
    ),
    "shortcut": (
        "The model was tuned on genuine and fake examples that also differed in another way, and may go by that.",
        "Ask for it to be adapted again, on examples that were all recorded and stored alike.",
    ),
    "no_better_than_chance": (
        "When the model was tuned, it did no better than guessing.",
        "Ask for it to be adapted on more examples, or for another model.",
    ),
    BORDERLINE: ("The evidence is too close to call.", "Ask for a longer recording, or confirm it in another way."),
}


def _sentence(entry: RecordingEntry) -> str:
    if entry.outcome == "inconclusive":
        return "The check cannot tell whether this recording is genuine."
    if entry.outcome == "bonafide":
        return "The check found no sign that this recording is fake."
    subject = "Part of this recording" if entry.is_partly_spoofed else "This recording"
    ways = " and ".join(_ATTACKS[attack] for attack in entry.attacks if attack in _ATTACKS)
    return f"{subject} is likely fake: the voice seems to have been {ways}." if ways else f"{subject} is likely fake."


def _sureness(entry: RecordingEntry) -> str:
    if entry.probability is None or entry.outcome == "inconclusive":
        return ""
    percent = round(100 * (1 - entry.probability))
    chance = {0: "under 1", 100: "over 99"}.get(percent, f"about {percent}")
    return f"The model puts the chance of a fake at {chance} %."


def render_detection_page(entries: Sequence[RecordingEntry], card: ModelCard, prior: float = 0.5) -> str:
    order = list(_OUTCOMES)
    ranked = sorted(entries, key=lambda entry: (order.index(entry.outcome), entry.margin))
    read = [entry for entry in ranked if entry.outcome != "unreadable"]
    # A doubt about the model is the same for every recording, so it is said once, at the top.
    of_model = [doubt for doubt in ("uncalibrated",) if read and all(doubt in entry.doubts for entry in read)]
    return template("detection_page.html").render(
        entries=read,
        unreadable=[entry for entry in ranked if entry.outcome == "unreadable"],
        counts=Counter(entry.outcome for entry in entries),
        outcomes=_OUTCOMES,
        doubts=_DOUBTS,
        doubts_of_model=of_model,
        sentence=_sentence,
        sureness=_sureness,
        model=card,
        prior=prior,
        date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
