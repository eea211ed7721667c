"""What each level of folders is, where the user has not said.

A name is judged by its neighbours. `test_audio` beside `train_audio` is a set, but alone it is only a name; `Dev` among
other first names is a speaker; and a `deepfake` folder that holds `real` and `fake` is not a class.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import partial

from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.corpora.custom.layout_option import ANY, Folder, Roles, as_layout
from spoofkit.corpora.custom.speaker_levels import speaker_depths
from spoofkit.sheets.labels import BONAFIDE, SPOOF, class_mentioned_in, parse_label, parse_set, set_mentioned_in
from spoofkit.sheets.value_maps import SKIP, ValueMap, as_option, label_map, set_map

_Reader = Callable[[str], str | None]
_Children = Mapping[Folder, set[str]]
_ALSO_FIRST_NAMES = ("dev", "val")
_MOST_CONDITIONS = 30


class _Names:
    """The folders that stand for one kind of thing, such as the sets."""

    def __init__(self, children: _Children, exact: _Reader, within: _Reader, may_recur: str = "") -> None:
        self._exact = exact
        self._contrasted: dict[Folder, str] = {}  # those that stand beside one of another meaning
        for parent, names in children.items():
            meanings = {name: within(name) or "" for name in names}
            if not all(meanings.values()):
                meanings = {name: meaning for name in names if (meaning := exact(name))}
            distinct = set(meanings.values())
            if len(distinct) > 1 or (distinct == {may_recur} and len(meanings) > 1):
                self._contrasted |= {(*parent, name): meaning for name, meaning in meanings.items()}
        self._proven = {folder[-1]: meaning for folder, meaning in self._contrasted.items()}

    def along(self, folder: Folder, may_stand_alone: Callable[[int], bool]) -> dict[int, str]:
        """Return, by depth, the meanings of the folders on the way to this one."""
        depths = range(len(folder))
        contrasted = {depth: meaning for depth in depths if (meaning := self._contrasted.get(folder[: depth + 1]))}
        alone = {depth: self._proven.get(folder[depth]) or self._exact(folder[depth]) for depth in depths}
        return contrasted or {depth: meaning for depth, meaning in alone.items() if meaning and may_stand_alone(depth)}


def guess_roles(labels_from_tables: Mapping[Folder, set[str]], options: SourceOptions) -> dict[Folder, Roles]:
    """Guess the role of each level. `labels_from_tables` has the classes that tables give each folder."""
    children: dict[Folder, set[str]] = defaultdict(set)
    for folder in labels_from_tables:
        for depth, name in enumerate(folder):
            children[folder[:depth]].add(name)
    said = label_map(options.all_labels)
    set_depths = _set_depths(labels_from_tables, children, options)
    class_depths = _class_depths(labels_from_tables, children, said)
    roles = {folder: [ANY] * len(folder) for folder in labels_from_tables}
    for role, depths in (("set", set_depths), ("class", class_depths)):
        for folder, depth in depths.items():
            roles[folder][depth] = role if roles[folder][depth] == ANY else "set+class"

    names = {folder: folder[depth] for folder, depth in class_depths.items()}
    labels = {folder: said.get(name) or class_mentioned_in(name) or SPOOF for folder, name in names.items()}
    classes = {folder: labels_from_tables[folder] or {labels.get(folder, "")} for folder in labels_from_tables}
    sets = {
        folder: options.set_named(folder[set_depths[folder]]) or "" if folder in set_depths else ""
        for folder in labels_from_tables
    }
    unexplained = {
        folder: [depth for depth, role in enumerate(own) if role == ANY and not parse_label(folder[depth])]
        for folder, own in roles.items()
    }
    for folder, depth in speaker_depths(unexplained, classes, sets).items():
        roles[folder][depth] = "speaker"
    tested = [folder for folder in labels_from_tables if sets[folder] == "eval"]
    trained = {name for folder in labels_from_tables if sets[folder] != "eval" for name in folder}
    for depth in range(min(map(len, tested), default=0)):
        # A level of eval alone, above any of the classes, whose every folder has both classes, or none has any.
        held: dict[str, set[str]] = defaultdict(set)
        for folder in tested:
            is_free = roles[folder][depth] == ANY and depth < class_depths.get(folder, len(folder))
            is_own = folder[depth] not in trained or depth < set_depths[folder]
            held[folder[depth]] |= classes[folder] if is_free and is_own else set()
        is_blind = all(labels_held == {""} for labels_held in held.values()) and any(labels.values())
        if 1 < len(held) <= _MOST_CONDITIONS and (
            is_blind or all(labels_held >= {BONAFIDE, SPOOF} for labels_held in held.values())
        ):
            for folder in tested:
                roles[folder][depth] = "condition"
            break
    return {folder: tuple(own) for folder, own in roles.items()}


def _set_depths(
    labels_from_tables: Mapping[Folder, object], children: _Children, options: SourceOptions
) -> dict[Folder, int]:
    said = set_map(options.sets)
    _refuse_rival_sets(children, said)

    def exact(name: str) -> str | None:
        return said.named(name) or parse_set(name)

    def within(name: str) -> str | None:
        return said.named(name) or set_mentioned_in(name)

    names = _Names(children, exact, within, may_recur="eval")

    def is_no_person(folder: Folder, depth: int) -> bool:
        is_a_first_name = folder[depth].lower() in _ALSO_FIRST_NAMES and not said.named(folder[depth])
        return not is_a_first_name or len(children[folder[:depth]]) == 1

    # The innermost split is the finest, as with train/{train,val}.
    depths = {
        folder: max(meanings)
        for folder in labels_from_tables
        if (meanings := names.along(folder, partial(is_no_person, folder)))
    }
    return _with_neighbours(depths, labels_from_tables) if said.rest else depths


def _refuse_rival_sets(children: _Children, said: ValueMap) -> None:
    for parent, names in children.items():
        by_set = defaultdict(list)
        for name in sorted(name for name in names if not said.named(name)):
            by_set[parse_set(name)].append(name)
        for meaning, rivals in by_set.items():
            if meaning and len(rivals) > 1 and len(by_set.keys() - {None}) > 1:
                one, other = ("/".join((*parent, name)) for name in rivals[:2])
                example = as_option({rivals[0]: "dev", rivals[1]: meaning})
                raise SpoofkitError(
                    f"both {one} and {other} could be the {meaning} set. Say what each is, as in --sets {example}."
                )


def _with_neighbours(depths: dict[Folder, int], folders: Mapping[Folder, object]) -> dict[Folder, int]:
    """The other folders take the level that most have."""
    usual = Counter(depths.values()).most_common(1)
    return {folder: depth for depth, _ in usual for folder in folders if depth < len(folder)} | depths


def _class_depths(
    labels_from_tables: Mapping[Folder, set[str]], children: _Children, said: ValueMap
) -> dict[Folder, int]:
    """Where tables give the labels, --labels is about those, and folders that are in doubt say nothing."""
    has_tables = any(labels_from_tables.values())
    listed = {parent for parent, names in children.items() if set(map(said.named, names)) - {None, SKIP}}
    classes = _Names(children, parse_label, class_mentioned_in)
    wrappers = os.path.commonprefix(list(labels_from_tables))
    depths = {}
    rivals = {}
    for folder in labels_from_tables:
        candidates = [depth for depth in range(len(folder)) if folder[:depth] in listed and not has_tables]
        if not candidates and (read := classes.along(folder, lambda depth: depth >= len(wrappers))):
            # Within a class, folders are kinds of it, unless they name the other class.
            first = min(read)
            inner = {depth: read.get(depth) or parse_label(folder[depth]) for depth in range(first, len(folder))}
            candidates = [first, *(depth for depth, label in inner.items() if label not in (None, read[first]))]
        if candidates:
            depths[folder] = candidates[0]
        if len(candidates) > 1:
            rivals[folder] = candidates[:2]
    if rivals and has_tables:
        return {}
    if rivals:
        folder, candidates = next(iter(rivals.items()))
        plain = ["set" if parse_set(name) else ANY for name in folder]
        outer, inner_one = (as_layout({folder: (*plain[:depth], "class", *plain[depth + 1 :])}) for depth in candidates)
        raise SpoofkitError(
            f"in {'/'.join(folder)}, both {folder[candidates[0]]} and {folder[candidates[1]]} could be the class. "
            f"Say which level it is: --layout {outer} or --layout {inner_one}."
        )
    if has_tables:
        return depths
    if not depths:  # one class, whose folder holds everything
        wrapper = [depth for depth, name in enumerate(wrappers) if parse_label(name)]
        return dict.fromkeys(labels_from_tables, wrapper[-1]) if wrapper else {}
    return _with_neighbours(depths, labels_from_tables) if said else depths
