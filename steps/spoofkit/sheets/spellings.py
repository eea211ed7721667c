"""Names of speakers, attacks and conditions that people spell in several ways."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from spoofkit.base.errors import summarise_list

_WORDS_FOR_UNKNOWN = {
    *("-", "--", "?", "??", "-1", "unknown", "unk", "none", "null", "nan", "n/a", "na", "<na>", "<unk>"),
    *("not_known", "unknown_speaker", "undefined", "unspecified", "anonymous"),
}


def normalise_name(name: str) -> str:
    """Return the form in which names are compared: without case, and in one Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold()


def means_unknown(name: str) -> bool:
    is_a_first_name = name == "Na" or name == "Nan"
    return not is_a_first_name and name.lower() in _WORDS_FOR_UNKNOWN


def usual_spellings(names: Iterable[str]) -> dict[str, str]:
    """Map each name to the most frequent of its spellings."""
    counts = Counter(names)
    usual: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        usual.setdefault(normalise_name(name), name)
    return {name: usual[normalise_name(name)] for name in counts}


def describe_merged(usual: dict[str, str], what: str) -> str:
    """Say which spellings count as one. It is empty if none do."""
    groups = defaultdict(list)
    for name in sorted(usual):
        groups[usual[name]].append(name)
    merged = [" = ".join(names) for names in groups.values() if len(names) > 1]
    if not merged:
        return ""
    return (
        f"names that differ only in case or Unicode form count as one {what}: {summarise_list(merged)}. "
        "If they are not the same, rename them."
    )
