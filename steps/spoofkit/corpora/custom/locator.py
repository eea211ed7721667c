"""From the names in a table to files."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

from spoofkit.audio.discovery import list_folder
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.sheets.labels import AUDIO_SUFFIXES, bare_id


def _parts(path: str) -> list[str]:
    return [part for part in unicodedata.normalize("NFC", path).replace("\\", "/").split("/") if part not in ("", ".")]


def _stem(name: str) -> str:
    return os.path.splitext(name)[0]


class AudioIndex:
    """The recordings below a folder, by their names with and without the extension."""

    def __init__(self, folder: str, files: Iterable[str]) -> None:
        self._by_name: dict[str, list[tuple[list[str], str]]] = defaultdict(list)
        self.folders: set[str] = set()
        for file in files:
            *folders, name = _parts(file.removeprefix(folder))
            self.folders.update(folders)
            for key in {name, _stem(name)}:
                self._by_name[key].append((folders, file))

    @classmethod
    def below(cls, folder: Path) -> "AudioIndex":
        return cls(str(folder), list_folder(folder).audio)

    def matches(self, text: str) -> list[str]:
        """The files whose path ends as the text does, or with which a longer text, from another machine, ends.

        The folders must agree as far as both have any, so that a missing real/1.wav is never taken for fake/1.wav.
        """
        *folders, name = _parts(text) or [""]
        namesakes = self._by_name.get(name) or self._by_name.get(bare_id(name), [])  # perhaps converted since
        agreeing = [
            (min(len(folders), len(own)), file)
            for own, file in namesakes
            if all(ours == theirs for ours, theirs in zip(reversed(folders), reversed(own), strict=False))
        ]
        most = max((count for count, _ in agreeing), default=0)
        return [file for count, file in agreeing if count == most]


def locate(text: str, bases: Sequence[str]) -> str | None:
    """Find a file relative to one of the folders, with or without its extension."""
    spellings = [text]
    if not text.isascii():
        spellings += [unicodedata.normalize(form, text) for form in ("NFC", "NFD")]
    suffixes = ("", *AUDIO_SUFFIXES) if bare_id(text) == text else ("",)
    for suffix, base, spelling in product(suffixes, bases, spellings):
        path = os.path.join(base, spelling + suffix)
        if os.path.isfile(file_and_offset(path)[0]):
            return str(Path(path)) if "/./" in path or "//" in path else path
    return None
