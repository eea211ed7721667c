"""Finding the audio files in a folder."""

import os
from pathlib import Path

from spoofkit.kaldi._labels import AUDIO_SUFFIXES


def audio_files(folder: Path) -> list[Path]:
    """All files with an audio extension, at any depth. Hidden ones, such as macOS's `._name.wav`, are not audio."""

    def refuse(error: OSError) -> None:
        raise error

    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        here = Path(parent).resolve()
        folders[:] = [
            name
            for name in folders
            if not name.startswith((".", "__MACOSX")) and not here.is_relative_to(Path(parent, name).resolve())
        ]
        found += [Path(parent, name) for name in names if name.lower().endswith(AUDIO_SUFFIXES) and name[0] != "."]
    return sorted(found)
