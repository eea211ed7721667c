"""What the names of folders say of the recordings in them: their set, their class and their speaker.

A name is judged by its neighbours. `test_audio` beside `train_audio` is a set, but alone it is only a name; `Dev` among
other first names is a speaker; and a `deepfake` folder that holds `real` and `fake` is not a class.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from spoofkit.base._errors import SpoofkitError
from spoofkit.sheets._labels import BONAFIDE, SPOOF, parse_label, parse_set

Folder = tuple[str, ...]  # the names from the corpus's top down
_Reader = Callable[[str], str | None]
_FURTHER_CLASSES = {
    **dict.fromkeys(("reals", "authentic", "natural", "original", "bona"), BONAFIDE),
    **dict.fromkeys(("fakes", "spoofs", "deepfakes", "synthetic", "generated", "replay", "replayed", "ai"), SPOOF),
}
_ALSO_FIRST_NAMES = ("dev", "val")
_SPEAKER_LIKE = re.compile(r"(?i)(speaker|spkr?|talker|subject|person|reader|voice)\W?_?\w+|(id|[psmf])_?\d+")
_NOT_A_SPEAKER = re.compile(
    r"(?i)(session|sess|take|day|mic|room|part|batch|chapter|attack|system|model|a)\W?_?\d+"
    r"|(.*[\W_])?(tts|vc|clean|noisy|codec|mp3|wavs?|flacs?|audios?|clips|data|\d+k(hz)?)([\W_\d].*)?|.*(gan|tts|vits)\d*"
)
_ENOUGH_TO_SPLIT = 3


class Meaning(NamedTuple):
    set: str = ""
    label: str = ""
    speaker: str = ""


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _sole(meanings: Iterator[str | None]) -> str | None:
    found = set(meanings) - {None}
    return found.pop() if len(found) == 1 else None


def set_within(name: str) -> str | None:
    return parse_set(name) or _sole(map(parse_set, _words(name)))


def _class_within(name: str) -> str | None:
    if {"non", "not", "no"} & set(_words(name)):
        return None
    return parse_label(name) or _sole(parse_label(word) or _FURTHER_CLASSES.get(word) for word in _words(name))


class _Names:
    """The folders that stand for one kind of thing, such as the sets."""

    def __init__(self, children: Mapping[Folder, set[str]], exact: _Reader, within: _Reader) -> None:
        self._exact = exact
        self._contrasted: dict[Folder, str] = {}  # those that stand beside one of another meaning
        for parent, names in children.items():
            meanings = {name: within(name) or "" for name in names}
            if not all(meanings.values()):
                meanings = {name: meaning for name in names if (meaning := exact(name))}
            if len(set(meanings.values())) > 1:
                self._contrasted |= {(*parent, name): meaning for name, meaning in meanings.items()}
        self._proven = {folder[-1]: meaning for folder, meaning in self._contrasted.items()}

    def along(self, folder: Folder, may_stand_alone: Callable[[int], bool]) -> dict[int, str]:
        """By depth, the meanings of the folders on the way to this one."""
        depths = range(len(folder))
        found = {depth: meaning for depth in depths if (meaning := self._contrasted.get(folder[: depth + 1]))}
        alone = {depth: self._proven.get(folder[depth]) or self._exact(folder[depth]) for depth in depths}
        return found or {depth: meaning for depth, meaning in alone.items() if meaning and may_stand_alone(depth)}


def read_folders(folders: Mapping[Folder, set[str]], top: str = "") -> dict[Folder, Meaning]:
    """`folders` has the classes that tables give the recordings in each, and `top` is the class that the corpus's
    own folder stands for, if any."""
    children: dict[Folder, set[str]] = defaultdict(set)
    for folder in folders:
        for depth, name in enumerate(folder):
            children[folder[:depth]].add(name)
    _refuse_rival_sets(children)
    sets, classes = _Names(children, parse_set, set_within), _Names(children, parse_label, _class_within)
    wrappers = os.path.commonprefix(list(folders))  # they hold everything, and so tell nothing apart

    def is_no_person(folder: Folder, depth: int) -> bool:
        return folder[depth].lower() not in _ALSO_FIRST_NAMES or len(children[folder[:depth]]) == 1

    found, rest = {}, {}
    for folder in folders:
        in_sets = sets.along(folder, partial(is_no_person, folder))
        in_classes = classes.along(folder, lambda depth: depth >= len(wrappers))
        # The innermost split is the finest, as with train/{train,val}; within a class, folders are kinds of it.
        found[folder] = Meaning(next(reversed(in_sets.values()), ""), next(iter(in_classes.values()), ""))
        unexplained = (name for depth, name in enumerate(folder) if depth not in (*in_sets, *in_classes))
        rest[folder] = [name for name in unexplained if not parse_label(name)]
    if not any(meaning.label or folders[folder] for folder, meaning in found.items()):
        label = next(filter(None, map(parse_label, reversed(wrappers))), top)
        found = {folder: meaning._replace(label=label) for folder, meaning in found.items()}
    speakers = _speakers(rest, {folder: folders[folder] or {meaning.label} for folder, meaning in found.items()})
    return {folder: meaning._replace(speaker=speakers.get(folder, "")) for folder, meaning in found.items()}


def _refuse_rival_sets(children: Mapping[Folder, set[str]]) -> None:
    for parent, names in children.items():
        by_set = defaultdict(list)
        for name in sorted(names):
            by_set[parse_set(name)].append("/".join((*parent, name)))
        for meaning, rivals in by_set.items():
            if meaning and len(rivals) > 1 and len(by_set.keys() - {None}) > 1:
                raise SpoofkitError(f"both {rivals[0]} and {rivals[1]} could be the {meaning} set. Rename one.")


def _speakers(rest: Mapping[Folder, list[str]], labels: Mapping[Folder, set[str]]) -> dict[Folder, str]:
    """Of the levels of folders that say nothing else, the one that is most like speakers.

    Names that both classes have are speakers. Below the spoofs alone, they may as well be attacks.
    """
    rest = {folder: [name for name in names if not _NOT_A_SPEAKER.fullmatch(name)] for folder, names in rest.items()}
    everywhere = set.intersection(*map(set, rest.values())) if rest else set()
    wrappers = {name for name in everywhere if not _SPEAKER_LIKE.fullmatch(name)}
    rest = {folder: [name for name in names if name not in wrappers] for folder, names in rest.items()}
    sides = [[names for folder, names in rest.items() if label in labels[folder]] for label in (BONAFIDE, SPOOF, "")]
    shared = {name for names in sides[0] for name in names} & {name for names in sides[1] for name in names}
    guide = sides[0] or sides[2] or sides[1]
    if (depth := _speaker_depth(guide, shared)) is None:
        return {}
    known = {names[depth] for names in guide if len(names) > depth}
    is_told = bool(known & shared) or all(map(_SPEAKER_LIKE.fullmatch, known))
    if not is_told and not (len(known) >= _ENOUGH_TO_SPLIT and sides[0] and sides[1]):
        return {}
    places = Counter(names.index(name) for names in sides[1] for name in names if name in known)
    spoof_depth = places.most_common(1)[0][0] if places else _speaker_depth(sides[1], set())
    speakers = {}
    for folder, names in rest.items():
        own_depth = spoof_depth if labels[folder] == {SPOOF} else depth
        at_depth = names[own_depth] if own_depth is not None and own_depth < len(names) else ""
        speakers[folder] = next((name for name in names if name in known), at_depth)
    return speakers


def _speaker_depth(paths: list[list[str]], shared: set[str]) -> int | None:
    def likeness(depth: int) -> tuple[bool, bool, bool, bool, int]:
        parents = defaultdict(set)
        for names in (names for names in paths if len(names) > depth):
            parents[names[depth]].add(tuple(names[:depth]))
        # Chapters lie within one speaker each, but speakers recur under several microphones or languages.
        is_subdivision = depth > 0 and all(len(above) == 1 for above in parents.values())
        is_like = all(map(_SPEAKER_LIKE.fullmatch, parents))
        return (
            bool(shared & parents.keys()),
            is_like,
            len(parents) >= _ENOUGH_TO_SPLIT,
            not is_subdivision,
            len(parents),
        )

    return max(range(max(map(len, paths), default=0)), key=likeness, default=None)
