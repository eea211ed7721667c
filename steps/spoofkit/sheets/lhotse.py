"""Lhotse's cuts, or its recordings with their supervisions, as plain rows."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spoofkit.base.console import warn_once
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.text import read_saved_lines

CUT_ID = "cut_id"
CUT_CHANNEL = "cut_channel"
_SLACK_SECONDS = 0.001
_NEEDED_IN_A_SUPERVISION = {"id", "recording_id", "start", "duration"}
_FIELDS_OF_A_SUPERVISION = {
    *_NEEDED_IN_A_SUPERVISION,
    *("channel", "text", "language", "speaker", "gender", "custom", "alignment"),
}


def is_cut(record: dict[str, Any]) -> bool:
    return str(record.get("type")).endswith("Cut") or ("supervisions" in record and "recording" in record)


def is_supervision(record: dict[str, Any]) -> bool:
    """Other manifests have a `recording_id` too, but they name their audio themselves."""
    return record.keys() >= _NEEDED_IN_A_SUPERVISION and record.keys() <= _FIELDS_OF_A_SUPERVISION


def supervisions_beside(path: Path) -> Path | None:
    """Return the supervisions that belong to a manifest of recordings. They are what lists the utterances."""
    if "recordings" not in path.name or ".json" not in path.name:
        return None
    supervisions = path.with_name(path.name.replace("recordings", "supervisions"))
    return supervisions if supervisions.is_file() else None


def _read_recordings(supervisions: Path) -> tuple[Path, dict[str, Any]]:
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions or not path.is_file():
        raise SpoofkitError(
            f"{supervisions} holds Lhotse supervisions, which do not say where the audio is. Put their recordings "
            "beside them, under the same name with `recordings` in the place of `supervisions`."
        )
    lines = list(filter(str.strip, read_saved_lines(path)))
    try:
        is_one_list = bool(lines) and lines[0].lstrip().startswith("[")
        recordings = json.loads("\n".join(lines)) if is_one_list else map(json.loads, lines)
        return path, {recording["id"]: recording for recording in recordings}
    except (ValueError, KeyError, TypeError) as error:
        raise SpoofkitError(f"{path} is not a manifest of Lhotse recordings ({error!r}). Write it again.") from error


def cuts_of_supervisions(supervisions: list[dict[str, Any]], path: Path) -> list[dict[str, Any]]:
    """Join each supervision to its recording, as a cut of its own."""
    recordings_path, recordings = _read_recordings(path)
    cuts = []
    for supervision in supervisions:
        recording = recordings.get(supervision.get("recording_id", ""))
        if recording is None:
            raise SpoofkitError(
                f"{path}: the recording of {supervision.get('id')} is not in {recordings_path}. Run `lhotse fix`."
            )
        cuts.append(supervision | {"recording": recording, "supervisions": [supervision | {"start": 0}]})
    if unsupervised := sorted(recordings.keys() - {supervision["recording_id"] for supervision in supervisions}):
        warn_once(f"{path} has no supervision for the recordings {summarise_list(unsupervised)}")
    return cuts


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
