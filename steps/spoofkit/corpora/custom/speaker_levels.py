"""Whether a level of folders holds speakers.

The evidence is that the names look like speakers' ids, or that several recur under both classes and look like nothing
else. Languages, source corpora and vocoders make levels too, so a level without evidence is skipped.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import chain

from spoofkit.corpora.custom.layout_option import Folder
from spoofkit.sheets.labels import BONAFIDE, SPOOF
from spoofkit.sheets.spellings import usual_spellings

_ID = re.compile(
    r"(?i)(speaker|spkr?|talker|subject|person|reader)([\W_]\w+|\d\w*|(?-i:[A-Z])\d*)|(id|voice|[psmf])_?\d+"
)
_SOMETHING_ELSE = re.compile(
    r"(?i)(session|sess|take|day|mic|room|part|batch|shard|chapter|attack|system|model|cond|set-?up|[acv])\W?_?\d+"
    r"|(.*[\W_])?(tts|vc|clean|noisy|codec|mp3|wavs?|flacs?|audios?|clips|data|\d+k(hz)?)([\W_\d].*)?"
    r"|.*(gan|tts|vits)\d*|.*(corpus|dataset|source|vocoder|speech|phone|device|condition|channel|libri|vctk|voxceleb).*"
    r"|(un)?seen|(fe)?male|mix|(in|out)doors?|studio|office|kitchen|street|car|laptop|headset|aac|opus|ogg|m4a|gsm|[au]law"
    r"|common_?voice.*|aishell.*|timit|jsut|thchs.*|m-?ailabs|mls|youtube|podcasts?|news|interviews?"
)
_LANGUAGE = re.compile(
    r"(?i)(ar|bn|cs|da|de|el|en|es|fa|fi|fr|he|hi|hu|id|it|ja|ko|nl|no|pl|pt|ro|ru|sv|sw|ta|th|tr|uk|ur|vi|zh)([-_][a-z]{2})?"
    r"|eng|deu|ger|fra|fre|spa|ita|rus|pol|por|jpn|zho|cmn|kor|lang.*|arabic|chinese|czech|dutch|french|german|greek|hindi"
    r"|italian|japanese|korean|mandarin|portuguese|russian|ukrainian|(engl|span|pol|turk|swed|finn|dan)ish"
)
_ENOUGH = 3


def speaker_depths(
    unexplained: Mapping[Folder, list[int]], classes: Mapping[Folder, set[str]], sets: Mapping[Folder, str]
) -> dict[Folder, int]:
    """Return the depth of each folder's speaker. `unexplained` has the depths that say nothing else."""
    usual = usual_spellings(chain(*unexplained))
    rest = {folder: list(map(usual.__getitem__, names)) for folder, names in _without_other_things(unexplained).items()}

    def paths_of(label: str) -> list[list[str]]:
        return [names for folder, names in rest.items() if label in classes[folder]]

    bonafide = paths_of(BONAFIDE)
    spoofs = paths_of(SPOOF)
    shared = set(chain(*bonafide)) & set(chain(*spoofs))
    known = _likeliest_level(bonafide or paths_of("") or spoofs, shared)
    by_set: dict[str, set[str]] = defaultdict(set)
    for folder, names in rest.items():
        by_set[sets[folder]] |= known.intersection(names)
    # A split keeps speakers apart, and a level that train lacks is one of test conditions.
    is_like_a_split = len(by_set) == 1 or (all(by_set.values()) and any(names != known for names in by_set.values()))
    recur = len(known & shared) >= max(_ENOUGH, len(known) / 2) and is_like_a_split
    if not known or not (recur or all(map(_ID.fullmatch, known))):
        return {}
    if all(map(_ID.fullmatch, known)):  # speakers that only the spoofs have
        others = _likeliest_level(spoofs, shared)
        known |= others if all(map(_ID.fullmatch, others)) else set()
    elif spoofs:
        known |= _likeliest_level(spoofs, shared)
    speakers = {folder: next((name for name in names if name in known), "") for folder, names in rest.items()}
    return {
        folder: next(depth for depth in unexplained[folder] if usual[folder[depth]] == name)
        for folder, name in speakers.items()
        if name
    }


def _without_other_things(unexplained: Mapping[Folder, list[int]]) -> dict[Folder, list[str]]:
    """A name is judged with its neighbours, so that Da among people is one, and an unknown language is not."""
    neighbours: dict[Folder, set[str]] = defaultdict(set)
    for folder, depths in unexplained.items():
        for depth in depths:
            neighbours[folder[:depth]].add(folder[depth])
    kept = {
        parent: {name for name in names if not _SOMETHING_ELSE.fullmatch(name)} for parent, names in neighbours.items()
    }
    for parent, names in kept.items():
        plain = sum(not _LANGUAGE.fullmatch(name) for name in names)
        kept[parent] = names if 2 * plain > len(neighbours[parent]) else set(filter(_ID.fullmatch, names))
    rest = {
        folder: [folder[depth] for depth in depths if folder[depth] in kept[folder[:depth]]]
        for folder, depths in unexplained.items()
    }
    wrappers = {name for name in set.intersection(*map(set, rest.values())) if not _ID.fullmatch(name)}
    return {folder: [name for name in names if name not in wrappers] for folder, names in rest.items()}


def _likeliest_level(paths: list[list[str]], shared: Collection[str]) -> set[str]:
    def likeness(depth: int) -> tuple[bool, bool, bool, bool, int]:
        parents = defaultdict(set)
        for names in paths:
            if len(names) > depth:
                parents[names[depth]].add(tuple(names[:depth]))
        # Chapters lie within one speaker each, but speakers recur under several microphones or languages.
        is_subdivision = depth > 0 and all(len(above) == 1 for above in parents.values())
        is_shared = any(name in shared for name in parents)
        return all(map(_ID.fullmatch, parents)), is_shared, len(parents) >= _ENOUGH, not is_subdivision, len(parents)

    depth = max(range(max(map(len, paths), default=0)), key=likeness, default=0)
    return {names[depth] for names in paths if len(names) > depth}
