"""The two classes and the three sets, and the ways in which people spell them and their utterances."""

import re
import unicodedata
from functools import lru_cache

BONAFIDE = "bonafide"
SPOOF = "spoof"
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".mp4", ".aac"),
    *(".aif", ".aiff", ".au", ".caf", ".sph", ".webm", ".wma"),
)
_SPELLINGS = {
    **dict.fromkeys(("bonafide", "genuine", "real", "human", "live"), BONAFIDE),
    **dict.fromkeys(("spoof", "spoofed", "fake", "deepfake"), SPOOF),
}
_SET_SPELLINGS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("dev", "devel", "development", "val", "valid", "validation"), "dev"),
    **dict.fromkeys(("eval", "evaluation", "test", "testing"), "eval"),
}


@lru_cache(maxsize=1024)
def parse_set(text: str) -> str | None:
    return _SET_SPELLINGS.get(re.sub(r"[\s_-]?(set|split|data)$", "", text.lower()))


@lru_cache(maxsize=1024)
def parse_label(text: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[\s_-]", "", text.lower()))


def bare_id(name: str) -> str:
    """An id without its audio extension, in one Unicode form."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name)
    return name.rpartition(".")[0] if name[-5:].lower().endswith(AUDIO_SUFFIXES) else name


def safe_id(path: str) -> str:
    """A path as an id that a Kaldi table can hold."""
    return re.sub(r"[^\w.+-]+", "_", bare_id(path).replace("/", "-")).lstrip(".-") or "_"
