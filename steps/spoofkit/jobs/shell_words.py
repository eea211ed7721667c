"""Which files a command of a wav.scp reads, as far as its text shows."""

import glob
import os
import re
import shlex

from spoofkit.kaldi.specifiers import file_and_offset

# What may join a path to other text within a word: operators without spaces around them, and OPTION=PATH.
_JOINERS = re.compile(r"([|<>;&()=])")


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:  # a lone quotation mark
        return text.split()


def _files_named(word: str, folder: str) -> list[str]:
    path = os.path.join(folder, os.path.expanduser(os.path.expandvars(word)))
    if os.path.isfile(path):
        return [path]
    if re.search(r"[*?\[]", word):
        return sorted(filter(os.path.isfile, glob.glob(path)))
    return []


def _parse_word(word: str, folder: str) -> tuple[list[str], list[str]]:
    if files := _files_named(word, folder):
        return [], files
    archive, offset = file_and_offset(os.path.join(folder, word))
    if offset is not None and os.path.isfile(archive):
        return [str(offset)], [archive]
    if re.search(r"\s", word) and _split(word) != [word]:  # it may be a command itself, as after bash -c
        option, _, value = word.partition("=")
        if files := _files_named(value, folder):
            return [f"{option}="], files
        if files := _files_named(word.removeprefix("<"), folder):
            return [], files
        return _parse_words(_split(word), folder)
    parts = _JOINERS.split(word)
    files_by_part = [_files_named(part, folder) if len(parts) > 1 else [] for part in parts]
    rest = "".join(part for part, files in zip(parts, files_by_part, strict=True) if not files).strip("<")
    files = [file for of_part in files_by_part for file in of_part]
    return [rest] if rest or not files else [], files


def _parse_words(words: list[str], folder: str) -> tuple[list[str], list[str]]:
    other_words = []
    files = []
    for previous, word in zip(["", *words], words, strict=False):
        if previous == "cd":
            folder = os.path.join(folder, word.rstrip(";"))
        own_words, own_files = _parse_word(word, folder)
        other_words += own_words
        files += own_files
    return other_words, files


def words_and_files(command: str) -> tuple[list[str], list[str]]:
    """Split a command into the files that it names, and its other words. The program counts only by its name."""
    program, *arguments = _split(command) or [""]
    if program == "cd":
        return _parse_words([program, *arguments], "")
    words, files = _parse_words(arguments, "")
    return [program, *words], files
