"""What adapting measured, as it is printed."""

from typing import Any

from spoofkit.base.text_table import TextTable
from spoofkit.scoring.error_tables import ERROR_TITLES, counted_cell
from spoofkit.scoring.intervals import ENOUGH_SPEAKERS

_TITLES = {"eer": "EER", **ERROR_TITLES}


def _cell(metric: dict[str, Any] | None) -> str:
    return counted_cell(metric) if metric else "not known"


def _speaker_line(record: dict[str, Any]) -> str:
    speakers = record["speakers"]
    flatters = "On new speakers the errors may be far higher"
    if not speakers:
        return (
            f"The speakers are unknown, so they were not kept apart. {flatters}. If each speaker has a folder, say "
            "so, as in --layout class/speaker; for a table, give --speaker-column."
        )
    if record["kept_apart"] != "speaker":
        return f"There are too few speakers ({speakers}) to keep them apart. {flatters}: add speakers to both classes."
    if speakers < ENOUGH_SPEAKERS:
        return f"There are only {speakers} speakers, so the figures are rough. Add more, up to {ENOUGH_SPEAKERS} or so."
    return f"The {speakers} speakers were kept apart."


def _learning_line(record: dict[str, Any]) -> str:
    if record["learned"]:
        return "A correction to the score was learned. It knows these attacks and this source, and no others."
    if record["keeps_threshold"]:
        return f"The threshold is kept, since nothing speaks against it; and {record['not_learned_since']}."
    return f"Only the calibration and the threshold were fitted, since {record['not_learned_since']}."


def as_text(record: dict[str, Any]) -> str:
    rows = [[when.capitalize(), *(_cell(record[when].get(name)) for name in _TITLES)] for when in ("before", "after")]
    lines = [TextTable("Errors, with 95 % intervals", ["", *_TITLES.values()], rows).as_text(), _learning_line(record)]
    if not record["keeps_threshold"]:
        lines.append("After is cross-validated: each recording is judged by a fit that left it out.")
    cap = record["asked"].get("accept-share")
    before, after = (record[when].get("accepted", {}).get("rate") for when in ("before", "after"))
    if cap and before is not None and before <= cap and after > before:
        lines.append(
            f"The original met --accept-share already, and the result accepts more spoofs: {after:.1%} against "
            f"{before:.1%}. It rejects less genuine speech for that. To accept no more, give a smaller share."
        )
    lines.append(_speaker_line(record))
    if record["speech_only"]:
        lines.append("The adapted model trims the silence at the ends and sets the level, so that neither can count.")
        if "eer" in record["before"] and record["after"]["eer"]["rate"] > record["before"]["eer"]["rate"]:
            lines.append("Before may have profited from those two, which an attacker is free to change.")
    if not record["spoof"]:
        lines.append("Without spoofs, nothing shows how many will be accepted, and the probabilities are rough.")
    return "\n".join(lines)
