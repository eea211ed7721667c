"""Matching the ids of a score file to those of a key, where one or both are paths, or were made of paths by stage 0."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TypeVar

from spoofkit.sheets.labels import bare_id, safe_id

T = TypeVar("T")


def _tail(name: str, depth: int) -> str:
    """The last few parts of a path, without any extension, as stage 0 would make an id of them."""
    return safe_id("/".join(re.split(r"[/\\]", re.sub(r"\.(?=\d*[A-Za-z])\w{2,4}$", "", name))[-depth:]))


def rekey_scores(ids: Collection[str], scores: Mapping[str, T]) -> dict[str, T]:
    """The scores, under those of `ids` that they belong to. Any others keep their own."""
    bare = {bare_id(name): score for name, score in scores.items()}
    spellings = match_ids(bare.keys() - ids, set(ids) - bare.keys())
    return {spellings.get(name, name): score for name, score in bare.items()}


def match_ids(scored: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """The key's spelling of the scored ids."""
    by_paths = _by_last_parts(scored, wanted)
    if len(by_paths) == min(len(scored), len(wanted)):
        return by_paths
    key_has_folders = {name: own for own, name in _without_folders(wanted, scored).items()}
    return max(by_paths, _without_folders(scored, wanted), key_has_folders, key=len)


def _without_folders(scored: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """Stage 0 joins a file's folders and its name with hyphens. The longest ending that the key has is taken."""
    spelled = {name: safe_id(name.replace("\\", "/")) for name in wanted}
    uses = Counter(spelled.values())
    unique = {text: name for name, text in spelled.items() if uses[text] == 1}
    ending_of = {}
    for name in scored:
        if "/" in name:
            continue
        endings = (name[start.end() :] for start in re.finditer("^|-", name))
        if ending := next((ending for ending in endings if ending in uses), None):
            ending_of[name] = ending
    taken = Counter(ending_of.values())
    return {name: unique[ending] for name, ending in ending_of.items() if taken[ending] == 1 and ending in unique}


def _by_last_parts(scored: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """By as many of their last parts as match the most, and none twice."""
    most_parts = [max((len(re.split(r"[/\\]", name)) for name in names), default=1) for names in (scored, wanted)]
    best: dict[str, str] = {}
    # Two paths must agree in a folder too: real/1.wav is not fake/1.wav.
    fewest_parts = 2 if min(most_parts) > 1 else 1
    for depth in range(fewest_parts, max(most_parts) + 1):
        ours, theirs = ({name: _tail(name, depth) for name in names} for names in (wanted, scored))
        uses = Counter(ours.values()), Counter(theirs.values())
        spellings = {tail: name for name, tail in ours.items() if uses[0][tail] == uses[1][tail] == 1}
        if len(spellings) > len(best):
            best = {name: spellings[tail] for name, tail in theirs.items() if tail in spellings}
        if len(best) == min(len(wanted), len(scored)):
            break
    return best
