"""Matching the ids of a score file to those of a key, where one or both are paths."""

import re
from collections import Counter
from collections.abc import Collection

from spoofkit.sheets._labels import safe_id

_DEEPEST = 6


def _tail(name: str, depth: int) -> str:
    """The last few parts of a path, without any extension, as stage 0 would make an id of them."""
    return safe_id("/".join(re.split(r"[/\\]", re.sub(r"\.(?=\d*[A-Za-z])\w{2,4}$", "", name))[-depth:]))


def respelled(scored: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """The key's spelling of the scored ids, by as many of their last parts as match the most, and none twice."""
    have_folders = [any("/" in name or "\\" in name for name in names) for names in (scored, wanted)]
    best: dict[str, str] = {}
    # Two paths must agree in a folder too: real/1.wav is not fake/1.wav.
    for depth in range(1 + all(have_folders), _DEEPEST if any(have_folders) else 2):
        ours, theirs = ({name: _tail(name, depth) for name in names} for names in (wanted, scored))
        uses = Counter(ours.values()), Counter(theirs.values())
        spellings = {tail: name for name, tail in ours.items() if uses[0][tail] == uses[1][tail] == 1}
        if len(spellings) > len(best):
            best = {name: spellings[tail] for name, tail in theirs.items() if tail in spellings}
        if len(best) == min(len(wanted), len(scored)):
            break
    return best
