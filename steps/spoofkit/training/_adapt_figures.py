"""What adapting measured, as adapted.json keeps it and as it is printed."""

from typing import Any

import numpy as np

from spoofkit.base._text_table import Table
from spoofkit.scoring._intervals import ENOUGH_SPEAKERS, rate_interval
from spoofkit.scoring._metrics import Curve

Figures = dict[str, dict[str, Any]]
_TITLES = {"eer": "EER", "rejected": "Bona fide rejected", "accepted": "Spoofs accepted"}


def figures(scores: np.ndarray, accepted: np.ndarray | None, is_bonafide: np.ndarray, groups: np.ndarray) -> Figures:
    """Each rate that the recordings can show, with its 95 % interval."""
    found: Figures = {}
    if not is_bonafide.all():
        curve = Curve.of(scores[is_bonafide], scores[~is_bonafide])
        low, high = rate_interval((scores > curve.decision_threshold) != is_bonafide, groups)
        found["eer"] = {"rate": curve.eer, "interval": [min(low, curve.eer), max(high, curve.eer)]}
    for name, side in (("rejected", is_bonafide), ("accepted", ~is_bonafide)):
        if accepted is not None and side.any():
            wrong = (accepted != is_bonafide)[side]
            found[name] = {"rate": float(wrong.mean()), "interval": list(rate_interval(wrong, groups[side]))}
            found[name] |= {"errors": int(wrong.sum()), "recordings": len(wrong)}
    return found


def _cell(found: dict[str, Any] | None) -> str:
    if not found:
        return "not known"
    (low, high), count = (
        found["interval"],
        f" ({found['errors']} of {found['recordings']})" if "errors" in found else "",
    )
    return f"{100 * found['rate']:.1f} % [{100 * low:.0f}, {100 * high:.0f}]{count}"


def _speaker_line(record: dict[str, Any]) -> str:
    speakers, flatters = record["speakers"], "On new speakers the errors may be far higher"
    if not speakers:
        return f"The speakers are unknown, so they were not kept apart. {flatters}: give each speaker a folder."
    if record["kept_apart"] != "speaker":
        return f"There are too few speakers ({speakers}) to keep them apart. {flatters}: add speakers to both classes."
    if speakers < ENOUGH_SPEAKERS:
        return f"There are only {speakers} speakers, so the figures are rough. Add more, up to {ENOUGH_SPEAKERS} or so."
    return f"The {speakers} speakers were kept apart."


def _learning_line(record: dict[str, Any]) -> str:
    if record["learned"]:
        return "A correction to the score was learned. It knows these attacks and this source, and no others."
    return f"Only the calibration and the threshold were fitted, since {record['not_learned_since']}."


def as_text(record: dict[str, Any]) -> str:
    rows = [[when.capitalize(), *(_cell(record[when].get(name)) for name in _TITLES)] for when in ("before", "after")]
    lines = [Table("Errors, with 95 % intervals", ["", *_TITLES.values()], rows).as_text(), _learning_line(record)]
    lines += ["After is cross-validated: each recording is judged by a fit that left it out.", _speaker_line(record)]
    if not record["spoof"]:
        lines.append("Without spoofs, nothing shows how many will be accepted, and the probabilities are rough.")
    return "\n".join(lines)
