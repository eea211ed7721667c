"""Finding the recordings in a folder, and in a Kaldi archive."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, UnreadableAudio, summarise_list
from spoofkit.sheets.labels import AUDIO_SUFFIXES, HEADERLESS_SUFFIXES

# A file of such a name is meant as a recording, so if its content is not one, that is a fault to be reported.
_MEANT_AS_AUDIO = (
    *AUDIO_SUFFIXES,
    *HEADERLESS_SUFFIXES,
    *(".amr", ".awb", ".3ga", ".weba", ".mka", ".wave", ".w64", ".wv", ".ape", ".spx", ".silk"),
)
_CLUTTER = re.compile(r"\._.*|\.DS_Store|\.git\w*|__MACOSX|\.lock")
_NAMED_OF_A_KIND = 5


@dataclass
class Listing:
    folder: str
    audio: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    hidden: list[str] = field(default_factory=list)

    def skipped(self) -> dict[str, str]:
        """Return the reason for each path that is not taken as audio."""
        reasons = dict.fromkeys(self.others, "It is not audio in a known format.")
        return reasons | dict.fromkeys(self.hidden, "It is hidden. Name it by itself to have it checked.")

    def left_out(self, used: Collection[str] = ()) -> str:
        """Describe in one line what is neither audio nor `used` otherwise. It is empty if there is nothing."""
        by_suffix: dict[str, list[str]] = {}
        for path in self.others:
            if path not in used:
                by_suffix.setdefault(os.path.splitext(path)[1].lower(), []).append(os.path.relpath(path, self.folder))
        kinds = [
            ", ".join(paths) if len(paths) <= _NAMED_OF_A_KIND else f"{len(paths)} files such as {paths[0]}"
            for paths in by_suffix.values()
        ]
        parts = [f"not audio in a known format: {', '.join(kinds)}"] if kinds else []
        if self.hidden:
            hidden = [os.path.relpath(path, self.folder) for path in self.hidden]
            hidden.sort(key=lambda path: bool(_CLUTTER.fullmatch(Path(path).name)))  # the user's own come first
            parts.append(f"hidden: {summarise_list(hidden)}")
        return f"skipping what in {self.folder} is {'; or '.join(parts)}" if parts else ""


def list_folder(folder: Path, enter: Callable[[str, list[str]], bool] = lambda parent, names: True) -> Listing:
    """List the files at any depth. `enter` is asked of each folder, with its files' names, whether to take it."""

    def refuse(error: OSError) -> None:
        raise SpoofkitError(f"{error.filename} cannot be read: {error.strerror}. Check its permissions.") from error

    listing = Listing(str(folder))
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if not enter(parent, names):
            folders.clear()
            continue
        listing.hidden += [os.path.join(parent, name) for name in (*folders, *names) if _is_hidden(name)]
        folders[:] = sorted(name for name in folders if not _is_hidden(name) and not _leads_back(parent, name))
        for name in sorted(names):
            if _is_hidden(name):
                continue
            path = os.path.join(parent, name)
            if name.lower().endswith(_MEANT_AS_AUDIO) or _is_audio(path):
                listing.audio.append(path)
            else:
                listing.others.append(path)
    listing.audio.sort(key=lambda path: path.split(os.sep))
    return listing


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX"))


def _leads_back(parent: str, name: str) -> bool:
    link = Path(parent, name)
    return link.is_symlink() and Path(parent).resolve().is_relative_to(link.resolve())


def _is_audio(path: str) -> bool:
    """A corpus may have a transcript beside every recording, so plain text is told at a glance."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            head = os.read(descriptor, 64)
        finally:
            os.close(descriptor)
    except OSError:
        return False
    if re.fullmatch(rb"[\t\n\r -~]*", head) and not head.startswith((b"NIST_1A", b"#!AMR")):
        return False
    from spoofkit.audio.reader import is_audio

    return is_audio(path)


def list_archive(path: str) -> dict[str, str]:
    """Return a wav.scp table for an archive of audio."""
    from spoofkit.audio.byte_ranges import ByteRanges
    from spoofkit.audio.probe import read_archive_entry
    from spoofkit.base.errors import DecodeError

    if not os.path.isfile(path):
        raise SpoofkitError(f"{path or '-'} is not a file. Write the archive to one first, or give scp:wav.scp.")
    entries = {}
    position = 0
    with open(path, "rb") as stream:
        data = ByteRanges(stream.fileno(), [range(os.path.getsize(path))])
        while key := re.match(rb"\s*(\S+) ", data.read(position, 4096)):
            name = key[1].decode(errors="replace")
            offset = position + key.end()
            try:
                size = read_archive_entry(data, offset).size
            except DecodeError as fault:
                raise UnreadableAudio(f"{name} in {path} {fault}", code=fault.code) from fault
            entries[name] = f"{path}:{offset}"
            position = offset + size
            if data.read(offset, 5) == b"AUDIO":  # kaldiio's mark, the width of the length, and the length
                position += 6 + data.number(offset + 5, 1)
        if data.read(position, 4096).strip():
            raise SpoofkitError(f"{path} is cut short, or is not an archive of audio. Write it again.")
    return entries
