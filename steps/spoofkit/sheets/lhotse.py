"""Lhotse's cuts as plain rows."""

from collections.abc import Iterator
from typing import Any

from spoofkit.base.errors import SpoofkitError

CUT_ID = "cut_id"
CUT_CHANNEL = "cut_channel"
_SLACK_SECONDS = 0.001


def is_cut(record: dict[str, Any]) -> bool:
    return str(record.get("type")).endswith("Cut") or ("supervisions" in record and "recording" in record)


def rows_of_cut(cut: dict[str, Any], place: str) -> list[dict[str, Any]]:
    try:
        return list(_rows(cut, place))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise SpoofkitError(f"{place} is not a whole Lhotse cut ({error!r}). Write the manifest again.") from error


def _rows(cut: dict[str, Any], place: str) -> Iterator[dict[str, Any]]:
    """Yield a row for each supervision, or one for the cut if only it has custom fields, which would hold the label."""
    source, channel = _source(cut, place)
    parts = cut.get("supervisions") or []
    only_cut_has_fields = cut.get("custom") and not any(part.get("custom") for part in parts)
    if not parts or only_cut_has_fields:
        speakers = {part.get("speaker") for part in parts}
        speaker = speakers.pop() if len(speakers) == 1 else None
        parts = [{"start": 0, "duration": cut["duration"], "speaker": speaker}]
    for part in parts:
        start = cut["start"] + max(0, part["start"])
        end = cut["start"] + min(cut["duration"], part["start"] + part["duration"])
        is_all = start == 0 and end > cut["recording"]["duration"] - _SLACK_SECONDS
        row = {"path": source, CUT_ID: cut["id"] if len(parts) == 1 else part["id"], CUT_CHANNEL: channel}
        row |= {"start_seconds": start, "end_seconds": None if is_all else end}
        standard = {name: part[name] for name in ("speaker", "language", "gender", "text") if part.get(name)}
        custom = (cut.get("custom") or {}) | (part.get("custom") or {})
        yield row | standard | {name: value for name, value in custom.items() if name not in row}


def _source(cut: dict[str, Any], place: str) -> tuple[str, int | None]:
    """The file, and the cut's channel in it if it has several. A manifest never makes us run or fetch anything."""
    recording = cut.get("recording") or {}
    wanted = cut.get("channel", 0)
    channels = wanted if isinstance(wanted, list) else [wanted]
    sources = [source for source in recording.get("sources", ()) if set(channels) <= set(source["channels"])]
    changes = {transform["name"] for transform in recording.get("transforms") or ()} - {"Resample"}
    if changes or not sources or sources[0]["type"] != "file" or 1 < len(channels) < len(sources[0]["channels"]):
        raise SpoofkitError(
            f"{place}: the cut {cut.get('id')} is not a plain segment of an audio file: it is mixed, changed, or read "
            "from elsewhere. Write the cuts out with Lhotse's save_audios, and give the manifest that it returns."
        )
    held = sources[0]["channels"]
    return sources[0]["source"], held.index(channels[0]) if len(channels) < len(held) else None
