"""Writing the page of `detect --report`. It gets sent on, so it holds no path above what the user named."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from urllib.parse import quote

from spoofkit.base.console import log
from spoofkit.cli.detect_jobs import STANDARD_INPUT, Answer, DetectOptions
from spoofkit.cli.page_file import write_page_file
from spoofkit.detection.entries import RecordingEntry
from spoofkit.detection.model_card import ModelCard
from spoofkit.detection.page import render_detection_page


def _shown_path(file: str, given: str) -> PurePath:
    """Return the path of a file from the folder that was given, with that folder's name. A file has its name alone."""
    inside = PurePath(file).relative_to(given)
    is_named = PurePath(given).name not in ("", os.pardir)
    return PurePath(given).name / inside if is_named else inside


def _link(file: str, shown: PurePath, page: Path) -> str:
    """Return a relative link to the file, or "" if it would name more folders than the page shows."""
    relative = PurePath(os.path.relpath(file, page.parent))
    named_parts = [part for part in relative.parts if part != os.pardir]
    return "./" + quote(os.fsencode(relative)) if len(named_parts) <= len(shown.parts) else ""


def _entry(answer: Answer, given: str, name: str, page: Path) -> RecordingEntry:
    def renamed(words: str) -> str:
        if given == STANDARD_INPUT:
            return words
        # A fault of a folder may name any path in it.
        is_folder = os.path.isdir(answer.file)
        return words.replace(str(Path(answer.file)) if is_folder else answer.file, name)

    if not answer.entry:
        row = answer.as_dict()
        return RecordingEntry(name, row["outcome"], error=renamed(row["error"]))
    entry = replace(answer.entry, file=name, notes=list(map(renamed, answer.entry.notes)))
    if not entry.audio_url and not entry.why_no_player and given != STANDARD_INPUT:
        entry.audio_url = _link(answer.file, _shown_path(answer.file, given), page)
        entry.why_no_player = "" if entry.audio_url else "place"
    return entry


def _names(given_as: Mapping[str, str]) -> dict[str, str]:
    """Return what the page calls each file. Those that would share a name are numbered, in the order given."""
    names = {}
    counts: dict[str, int] = {}
    for file, given in given_as.items():
        name = str(_shown_path(file, given))
        counts[name] = counts.get(name, 0) + 1
        names[file] = name if counts[name] == 1 else f"{name} ({counts[name]})"
    return names


def write_page(
    answers: Iterable[Answer], given_as: Mapping[str, str], model: ModelCard, options: DetectOptions
) -> None:
    """`given_as` has, for each file, the word of the command that stood for it."""
    page = Path(options.report)
    names = _names(given_as)
    entries = [_entry(answer, given_as[answer.file], names[answer.file], page) for answer in answers]
    if page.exists() and not any(entry.seconds for entry in entries):
        log.warning(f"no recording could be read, so {page} is left as it was")
        return
    write_page_file(page, render_detection_page(entries, model, options.prior, options.threshold))
    log.info(f"the report is {page}")
    if unplayable := sum(bool(entry.why_no_player) and not entry.audio_url for entry in entries):
        log.info(f"it cannot play {unplayable} of the recordings, and says why; --listen puts their audio into it")
