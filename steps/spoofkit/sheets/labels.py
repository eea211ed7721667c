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
_WORDS_FOR_AUDIO = {
    *("audio", "audios", "speech", "voice", "voices", "sample", "samples", "recording", "recordings", "utterances"),
    *("clips", "calls", "files", "wav", "wavs", "flac", "data", "dataset", "set", "class", "speakers", "k", "khz"),
}
_GENERATOR_WORDS = re.compile(r"\b(tts|vc|time|clon\w*|vocoder|synth\w*|gan|net|model)\b")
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
    """The class that a longer name, such as `real_samples`, mentions."""
    words = words_of(name)
    if {"non", "not", "no"} & set(words):
        return None
    mentioned = parse_label(name) or _sole(parse_label(word) or _CLASS_WORDS_IN_NAMES.get(word) for word in words)
    return None if mentioned == BONAFIDE and _may_name_a_generator(name) else mentioned


def _may_name_a_generator(name: str) -> bool:
    """Generators are named for how real they sound, as NaturalSpeech3 is, and must never pass for bona fide speech."""
    words = words_of(name)
    if parse_label(name) or {"bona", "bonafide", "genuine"} & set(words):
        return False
    others = {word for word in words if not (parse_label(word) or word in _CLASS_WORDS_IN_NAMES or parse_set(word))}
    if re.search(r"(?i)^(real|reals)[\s_.-]|[\s_.-](real|reals)$", name):  # as in real_librispeech
        return bool(_GENERATOR_WORDS.search(" ".join(others)))
    is_a_brand = bool(re.search(r"(Natural|Live)(Speech|Voice)|(?i:speech|voice)[\s_-]?v?\d", name))
    return is_a_brand or not others <= _WORDS_FOR_AUDIO


def bare_id(name: str) -> str:
    """An id without its audio extension, in one Unicode form."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name)
    return name.rpartition(".")[0] if name[-5:].lower().endswith(AUDIO_SUFFIXES) else name


def safe_id(path: str) -> str:
    """A path as an id that a Kaldi table can hold."""
    return re.sub(r"[^\w.+-]+", "_", bare_id(path).replace("/", "-")).lstrip(".-") or "_"
