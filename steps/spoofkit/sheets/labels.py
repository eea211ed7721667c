"""The two classes and the three sets, and the ways in which people spell them and their utterances."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

BONAFIDE = "bonafide"
SPOOF = "spoof"
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".mp4", ".aac"),
    *(".aif", ".aiff", ".au", ".caf", ".sph", ".webm", ".wma"),
)
# Asterisk's files have no header, so the extension gives the format and the rate in Hz.
HEADERLESS_SUFFIXES = {
    ".gsm": ("gsm", 8000),
    ".g722": ("g722", 16000),
    **dict.fromkeys((".ulaw", ".ul", ".mulaw"), ("mulaw", 8000)),
    **dict.fromkeys((".alaw", ".alw"), ("alaw", 8000)),
    **dict.fromkeys((".sln", ".slin"), ("s16le", 8000)),
    **{f".sln{rate // 1000}": ("s16le", rate) for rate in (12000, 16000, 24000, 32000, 44100, 48000, 96000, 192000)},
}
_SPELLINGS = {
    **dict.fromkeys(("bonafide", "genuine", "real", "human", "live"), BONAFIDE),
    **dict.fromkeys(("spoof", "spoofed", "fake", "deepfake"), SPOOF),
}
_SET_SPELLINGS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("dev", "devel", "development", "val", "valid", "validation"), "dev"),
    **dict.fromkeys(("eval", "evaluation", "test", "testing"), "eval"),
}
_CLASS_WORDS_IN_NAMES = {
    **dict.fromkeys(("reals", "authentic", "natural", "original", "bona"), BONAFIDE),
    **dict.fromkeys(("fakes", "spoofs", "deepfakes", "synthetic", "generated", "replay", "replayed", "ai"), SPOOF),
}
TRUTH_VALUES = {
    **dict.fromkeys(("1", "1.0", "true", "yes"), True),
    **dict.fromkeys(("0", "0.0", "false", "no"), False),
}


@lru_cache(maxsize=1024)
def parse_set(text: str) -> str | None:
    return _SET_SPELLINGS.get(re.sub(r"[\s_-]?(set|split|data)$", "", text.lower()))


@lru_cache(maxsize=1024)
def parse_label(text: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[\s_-]", "", text.lower()))


def words_of(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _sole(meanings: Iterable[str | None]) -> str | None:
    distinct = set(meanings) - {None}
    return distinct.pop() if len(distinct) == 1 else None


@lru_cache(maxsize=1024)
def set_mentioned_in(name: str) -> str | None:
    """The set that a longer name, such as `test_unseen`, mentions."""
    return parse_set(name) or _sole(map(parse_set, words_of(name)))


def condition_of(name: str) -> str:
    """What the name of a test set says beside that: `unseen` for `test_unseen`, and `R2` for `testR2`."""
    rest = re.sub(r"(?i)(?<![a-z])(evaluation|eval|testing|test)(?-i:(?![a-z]))", "_", name)
    return re.sub(r"_{2,}", "_", rest).strip("_-. ") or name


@lru_cache(maxsize=1024)
def class_mentioned_in(name: str) -> str | None:
    if {"non", "not", "no"} & set(words_of(name)):
        return None
    return parse_label(name) or _sole(parse_label(word) or _CLASS_WORDS_IN_NAMES.get(word) for word in words_of(name))


def bare_id(name: str) -> str:
    """An id without its audio extension, in one Unicode form."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name)
    return name.rpartition(".")[0] if name[-5:].lower().endswith(AUDIO_SUFFIXES) else name


def safe_id(path: str) -> str:
    """A path as an id that a Kaldi table can hold."""
    return re.sub(r"[^\w.+-]+", "_", bare_id(path).replace("/", "-")).lstrip(".-") or "_"
