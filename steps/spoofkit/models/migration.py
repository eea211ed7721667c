"""The model.json of any earlier format, in today's. The file itself stays as it is, and so does the model's digest."""

from collections.abc import Mapping
from typing import Any

from spoofkit.scoring.settings import AND_METHOD

FORMAT_VERSION = 4
RENAMED_OPTIONS = {"varied-copies": "augmented-copies", "varied-rooms": "channel-augmentation"}


def migrate_metadata(stored: Mapping[str, Any], adaptation_record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of model.json as today's format has them. An option that is absent has its default."""
    entries = {**stored, "format_version": FORMAT_VERSION}
    entries["settings"] = {RENAMED_OPTIONS.get(name, name): value for name, value in stored["settings"].items()}
    if stored["settings"].get("method") == AND_METHOD and "fusion" in stored:
        entries["member_thresholds"] = entries.pop("fusion")["means"]
    if "doubts" not in adaptation_record and adaptation_record.get("shortcuts"):  # format 2 recorded no more
        cue = adaptation_record["shortcuts"][0]["cue"]
        reason = f"the {cue} alone told apart the classes that it was adapted on. Adapt it again."
        entries["doubts"] = {"shortcut": reason}
    return entries
