"""The list and the file of a backlog: `detect --files-from` and `--output`."""

import fcntl
import json
import os
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.base.atomic_dir import BACKUP, back_up
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import write_text
from spoofkit.base.text import read_saved_lines
from spoofkit.jobs.digests import fingerprint
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.kaldi.tables import read_table


def read_script(path: Path) -> dict[str, AudioSource]:
    return {name: AudioSource.from_wav_scp(entry) for name, entry in read_table(path).items()}


def read_names(path: Path) -> list[str]:
    """Read one name a line. Spaces or quotes round a name count only if such a file exists."""
    lines = filter(str.strip, read_saved_lines(path))
    names = [line if os.path.lexists(line) else line.strip().strip('"') for line in lines]
    if names and not os.path.lexists(names[0]) and os.path.isfile(names[0].split(maxsplit=1)[-1]):
        raise SpoofkitError(f"{path} has an id before each name, as a wav.scp does. End its own name in .scp.")
    return names


class _Entry(NamedTuple):
    """A line of the journal. It is written before the rows that it describes."""

    end: int  # the file's size with them
    checksum: int  # of the file up to there
    name: str  # a digest of the recording's name
    has_failed: bool


class ResumableOutput:
    """A file that grows by the rows of one recording at a time. A journal beside it tells what is whole."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        """`settings` are all that the rows depend on. Raises SpoofkitError if the file was written with others."""
        self._path = path
        self._journal_path = path.with_name(f".{path.name}.journal")
        self._done: set[str] = set()
        self._end = 0
        self._checksum = 0
        self.has_failed = False
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            self._file = stack.enter_context(open(path, "a+b"))
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise SpoofkitError(f"another run is writing {path}. Wait for it, or name another file.") from error
            except OSError:
                log.warning(f"{path} is on a disk without locks, so make sure that no other run writes it")
            entries = self._take_over(settings) if path.stat().st_size else []
            write_text(self._journal_path, "".join(f"{json.dumps(line)}\n" for line in (settings, *entries)))
            self._journal = stack.enter_context(open(self._journal_path, "a"))
            self.close = stack.pop_all().close

    def _read_journal(self, settings: Mapping[str, Any]) -> list[_Entry]:
        lines = []
        with suppress(OSError, ValueError), open(self._journal_path) as stream:  # the last line may be cut short
            for line in stream:
                lines.append(json.loads(line))
        if not lines:
            raise SpoofkitError(f"{self._path} exists, and detect has no record of writing it. Name another file.")
        if changed := [name for name, value in settings.items() if lines[0].get(name) != value]:
            raise SpoofkitError(
                f"{self._path} was written with another {summarise_list(changed)}. Repeat the command that began it, "
                "or name another file."
            )
        return [_Entry(*line) for line in lines[1:]]

    def _take_over(self, settings: Mapping[str, Any]) -> list[_Entry]:
        """Cut off any rows that were being written, and return the entries of the others."""
        entries = self._read_journal(settings)
        size = self._path.stat().st_size
        whole = [entry for entry in entries if entry.end <= size]
        self._file.seek(0)
        for entry in whole:
            self._checksum = zlib.crc32(self._file.read(entry.end - self._end), self._checksum)
            if self._checksum != entry.checksum:
                raise SpoofkitError(f"{self._path} has been changed since detect wrote it. Name another file.")
            self._note(entry)
        if size > self._end and whole == entries and back_up(self._path):
            log.warning(f"{self._path} has more at its end, so a copy of it is now in {self._path.parent / BACKUP}")
        self._file.truncate(self._end)
        return whole

    def _note(self, entry: _Entry) -> None:
        self._end = entry.end
        self._done.add(entry.name)
        self.has_failed = self.has_failed or entry.has_failed

    def __contains__(self, name: str) -> bool:
        return fingerprint(name) in self._done

    def write(self, name: str, text: str, has_failed: bool = False) -> None:
        content = text.encode()
        self._checksum = zlib.crc32(content, self._checksum)
        self._end += len(content)
        print(
            json.dumps(_Entry(self._end, self._checksum, fingerprint(name), has_failed)), file=self._journal, flush=True
        )
        self._file.write(content)
        self._file.flush()
