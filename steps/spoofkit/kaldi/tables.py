"""Kaldi tables: a key without white space, then a value."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_bytes
from spoofkit.base.text import read_lines

Table = dict[str, str]


def entries(lines: Iterable[str], source: object, *, need_value: bool = True) -> Iterator[tuple[int, str, str]]:
    """Line number, key and value of each line that is not blank."""
    for number, line in enumerate(lines, 1):
        parts = line.split(None, 1)
        if len(parts) == 2:
            yield number, parts[0], parts[1].rstrip()
        elif parts and need_value:
            raise SpoofkitError(f"{source} line {number}: {parts[0]} has no value. Add one, or remove the line.")
        elif parts:
            yield number, parts[0], ""


def read_table(path: Path) -> Table:
    table: Table = {}
    for number, key, value in entries(read_lines(path), path, need_value=path.name != "text"):
        if key in table:
            raise SpoofkitError(f"{path} line {number}: {key} is listed twice. Remove one of the lines.")
        table[key] = value
    return table


def table_bytes(table: Mapping[str, object]) -> bytes:
    # Python orders strings by code point, which is the byte order of UTF-8 that Kaldi demands.
    return "".join(f"{key} {table[key]}\n" for key in sorted(table)).encode()


def write_table(path: Path, table: Mapping[str, object]) -> None:
    write_bytes(path, table_bytes(table))


def invert(utt2spk: Mapping[str, str]) -> Table:
    utterances: dict[str, list[str]] = {}
    for utterance in sorted(utt2spk):
        utterances.setdefault(utt2spk[utterance], []).append(utterance)
    return {speaker: " ".join(names) for speaker, names in utterances.items()}
