"""The page of `detect --report`, for a reader who knows none of our terms."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

from spoofkit.base.errors import plural
from spoofkit.base.templating import template
from spoofkit.detection.entries import RecordingEntry, printable
from spoofkit.detection.model_card import ATTACK_WORDS, ModelCard

_OUTCOMES = {
    "spoof": "Likely fake",
    "inconclusive": "Cannot tell",
    "bonafide": "No sign of faking",
    "unreadable": "Could not be read",
    "skipped": "Skipped",
}
_ATTACK_MEANINGS = {
    "synthetic": "synthetic speech (a voice made or changed by a computer)",
    "replay": "replayed speech (a recording played back through a loudspeaker)",
}
_WHY_NO_PLAYER = {
    "channel": "A browser cannot play one channel of this file alone.",
    "coding": "Browsers cannot play the format of this file.",
    "place": "The page has no link to this file, since that would name the sender's folders.",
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
    "telephone_band": (
        "It is a telephone call, and the model has only learned from recordings of full quality.",
        "Ask for a model that was trained or adapted on calls.",
    ),
    "too_much_silence": (
        "It has long stretches without speech, and this model is misled by those.",
        "Ask for a model that listens to the speech alone, or for this one to be adapted to such recordings.",
    ),
    "partly_rejected": (
        "Part of it sounds fake, but too little to be sure.",
        "Listen to what is marked under the waveform, and confirm it in another way.",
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
        "Ask for it to be tuned on more examples, or for another model.",
    ),
    "borderline": ("The evidence is too close to call.", "Ask for a longer recording, or confirm it in another way."),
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


def _headline(counts: Counter[str], card: ModelCard) -> str:
    """Say what was found, and never pass over what could not be judged."""
    total = counts.total() - counts["skipped"]
    recordings = plural(total, "recording")
    unjudged = counts["inconclusive"] + counts["unreadable"]
    if counts["spoof"]:
        headline = f"{counts['spoof']:,} of {recordings} {'is' if counts['spoof'] == 1 else 'are'} likely fake"
        headline += f", and {unjudged:,} could not be judged" if unjudged else ""
    elif unjudged:
        headline = f"{unjudged:,} of {recordings} could not be judged"
    else:
        sought = " or ".join(words for attack, words in ATTACK_WORDS.items() if attack in card.attack_types)
        headline = f"No sign of {sought} in {recordings}" if total else "Nothing was checked"
    return f"{headline}; {plural(counts['skipped'], 'other file')} skipped" if counts["skipped"] else headline


def render_detection_page(
    entries: Sequence[RecordingEntry],
    card: ModelCard,
    prior: float = 0.5,
    threshold: float | None = None,
    earlier: Counter[str] | None = None,
) -> str:
    """Return the page. `threshold` is one that took the place of the model's own.

    `earlier` counts the outcomes of further recordings, whose entries the upload page holds and merges with these.
    """
    order = list(_OUTCOMES)
    ranked = sorted(entries, key=lambda entry: (order.index(entry.outcome), entry.score))
    judged = [entry for entry in ranked if entry.outcome not in ("unreadable", "skipped")]
    counts: Counter[str] = Counter(entry.outcome for entry in entries)
    counts.update(earlier or {})
    return template("detection/page.html").render(
        headline=_headline(counts, card),
        entries=judged,
        unreadable=[entry for entry in ranked if entry.outcome == "unreadable"],
        skipped=[entry for entry in ranked if entry.outcome == "skipped"],
        counts=counts,
        outcomes=_OUTCOMES,
        doubts=_DOUBTS,
        judged_count=counts.total() - counts["unreadable"] - counts["skipped"],
        order=order,
        why_no_player=_WHY_NO_PLAYER,
        sentence=_sentence,
        sureness=_sureness,
        printable=printable,
        model=card,
        looks_for=[words for attack, words in _ATTACK_MEANINGS.items() if attack in card.attack_types],
        misses=[words for attack, words in _ATTACK_MEANINGS.items() if attack not in card.attack_types],
        prior=prior,
        threshold=threshold,
        date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
