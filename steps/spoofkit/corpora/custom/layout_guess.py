"""What each level of folders is, where the user has not said: the rules of `RULES`, which docs/corpora.md shows.

For each folder and role, the first rule that fits decides. Where it fits two levels, we ask.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.corpora.custom.layout_option import ANY, Folder, Roles, as_layout
from spoofkit.corpora.custom.speaker_levels import speaker_depths
from spoofkit.sheets.labels import BONAFIDE, SPOOF, class_mentioned_in, parse_label, parse_set, set_mentioned_in
from spoofkit.sheets.value_maps import SKIP, as_option, label_map, set_map

_ALSO_FIRST_NAMES = ("dev", "val")
_MOST_CONDITIONS = 30
_Reader = Callable[[str], str | None]
_Fits = dict[Folder, list[int]]  # the depths at which a rule fits each folder


class _Tree:
    """The folders that hold recordings, and what the rules have made of them so far."""

    def __init__(self, labels_from_tables: Mapping[Folder, set[str]], options: SourceOptions) -> None:
        self.folders = list(labels_from_tables)
        self.labels_from_tables = labels_from_tables
        self.has_tables = any(labels_from_tables.values())
        self.options = options
        self.said_sets = set_map(options.sets)
        self.said_labels = label_map("" if self.has_tables else options.all_labels)  # else it is about the tables
        self.wrappers = os.path.commonprefix(self.folders)  # the folders that hold everything
        self.children: dict[Folder, set[str]] = defaultdict(set)
        for folder in self.folders:
            for depth, name in enumerate(folder):
                self.children[folder[:depth]].add(name)
        self.depths: dict[str, dict[Folder, int]] = defaultdict(dict)  # by role

    def name(self, folder: Folder, role: str) -> str:
        return folder[self.depths[role][folder]] if folder in self.depths[role] else ""

    def roles(self, folder: Folder) -> Roles:
        levels = ([role for role, depths in self.depths.items() if depths.get(folder) == n] for n in range(len(folder)))
        return tuple("+".join(roles) or ANY for roles in levels)

    def set_of(self, folder: Folder) -> str:
        name = self.name(folder, "set")
        return (self.options.set_named(name) or "") if name else ""

    def classes_of(self, folder: Folder) -> set[str]:
        name = self.name(folder, "class")
        label = (self.said_labels.get(name) or class_mentioned_in(name) or SPOOF) if name else ""
        return self.labels_from_tables[folder] or {label}

    def where(self, fits: Callable[[Folder, int], object]) -> _Fits:
        return {folder: [depth for depth in range(len(folder)) if fits(folder, depth)] for folder in self.folders}

    def _contrasted(self, is_called: _Reader, mentions: _Reader, may_recur: str = "") -> dict[Folder, str]:
        """Return the meaning of each folder that has a neighbour of another meaning.

        A mere mention, as in `train_audio`, counts only where every neighbour has one.
        """
        contrasted: dict[Folder, str] = {}
        for parent, names in self.children.items():
            read = mentions if all(map(mentions, names)) else is_called
            meanings = {(*parent, name): meaning for name in names if (meaning := read(name))}
            distinct = set(meanings.values())
            if len(distinct) > 1 or (distinct == {may_recur} and len(meanings) > 1):
                contrasted |= meanings
        return contrasted

    def set_called(self, name: str) -> str | None:
        return self.said_sets.named(name) or parse_set(name)

    @cached_property
    def contrasted_sets(self) -> dict[Folder, str]:
        return self._contrasted(
            self.set_called, lambda name: self.said_sets.named(name) or set_mentioned_in(name), "eval"
        )

    @cached_property
    def contrasted_classes(self) -> dict[Folder, str]:
        return self._contrasted(parse_label, class_mentioned_in)


def _innermost(fits: _Fits) -> _Fits:
    """The innermost split is the finest, as with train/{train,val}."""
    return {folder: depths[-1:] for folder, depths in fits.items()}


def _sets_side_by_side(tree: _Tree) -> _Fits:
    return _innermost(tree.where(lambda folder, depth: folder[: depth + 1] in tree.contrasted_sets))


def _called_as_a_set(tree: _Tree) -> _Fits:
    known = {folder[-1] for folder in tree.contrasted_sets}

    def fits(folder: Folder, depth: int) -> bool:
        name = folder[depth]
        has_neighbours = len(tree.children[folder[:depth]]) > 1
        is_a_person = name.lower() in _ALSO_FIRST_NAMES and has_neighbours and not tree.said_sets.named(name)
        return bool(name in known or tree.set_called(name)) and not is_a_person

    return _innermost(tree.where(fits))


def _at_the_usual_depth(tree: _Tree, role: str) -> _Fits:
    usual = [depth for depth, _ in Counter(tree.depths[role].values()).most_common(1)]
    return tree.where(lambda folder, depth: depth in usual)


def _beside_the_sets(tree: _Tree) -> _Fits:
    return _at_the_usual_depth(tree, "set") if tree.said_sets.rest else {}


def _named_by_labels(tree: _Tree) -> _Fits:
    parents = {
        parent for parent, names in tree.children.items() if set(map(tree.said_labels.named, names)) - {None, SKIP}
    }
    return tree.where(lambda folder, depth: folder[:depth] in parents)


def _outermost_and_its_rivals(tree: _Tree, class_at: Callable[[Folder, int], str | None]) -> _Fits:
    """Within a class, folders are kinds of it. One that names the other class is a rival."""
    fits = {}
    for folder, depths in tree.where(class_at).items():
        if depths:
            label = class_at(folder, depths[0])
            inner = {n: class_at(folder, n) or parse_label(folder[n]) for n in range(depths[0], len(folder))}
            fits[folder] = [depths[0], *(depth for depth in inner if inner[depth] not in (None, label))]
    return fits


def _classes_side_by_side(tree: _Tree) -> _Fits:
    return _outermost_and_its_rivals(tree, lambda folder, depth: tree.contrasted_classes.get(folder[: depth + 1]))


def _called_as_a_class(tree: _Tree) -> _Fits:
    known = {folder[-1]: label for folder, label in tree.contrasted_classes.items()}

    def class_at(folder: Folder, depth: int) -> str | None:
        return (known.get(folder[depth]) or parse_label(folder[depth])) if depth >= len(tree.wrappers) else None

    return _outermost_and_its_rivals(tree, class_at)


def _beside_the_classes(tree: _Tree) -> _Fits:
    return _at_the_usual_depth(tree, "class") if tree.said_labels else {}


def _one_class_round_everything(tree: _Tree) -> _Fits:
    if tree.has_tables or tree.depths["class"]:
        return {}
    return _innermost(tree.where(lambda folder, depth: depth < len(tree.wrappers) and parse_label(folder[depth])))


def _speakers(tree: _Tree) -> _Fits:
    roles = {folder: tree.roles(folder) for folder in tree.folders}
    unexplained = tree.where(lambda folder, depth: roles[folder][depth] == ANY and not parse_label(folder[depth]))
    classes = {folder: tree.classes_of(folder) for folder in tree.folders}
    sets = {folder: tree.set_of(folder) for folder in tree.folders}
    return {folder: [depth] for folder, depth in speaker_depths(unexplained, classes, sets).items()}


def _conditions(tree: _Tree) -> _Fits:
    tested = [folder for folder in tree.folders if tree.set_of(folder) == "eval"]
    other_names = {name for folder in tree.folders if tree.set_of(folder) != "eval" for name in folder}
    for depth in range(min(map(len, tested), default=0)):
        classes: dict[str, set[str]] = defaultdict(set)
        for folder in tested:
            is_above_class = depth < tree.depths["class"].get(folder, len(folder))
            is_of_eval_alone = folder[depth] not in other_names or depth < tree.depths["set"][folder]
            is_free = tree.roles(folder)[depth] == ANY and is_above_class and is_of_eval_alone
            classes[folder[depth]] |= tree.classes_of(folder) if is_free else set()
        are_unlabelled = bool(tree.depths["class"]) and all(held == {""} for held in classes.values())
        have_both = all(held >= {BONAFIDE, SPOOF} for held in classes.values())
        if 1 < len(classes) <= _MOST_CONDITIONS and (have_both or are_unlabelled):
            return {folder: [depth] for folder in tested}
    return {}


class Rule(NamedTuple):
    role: str
    words: str
    fits: Callable[[_Tree], _Fits]


RULES = (
    Rule("set", "Neighbours name different sets, as `train_audio` and `test_audio` do", _sets_side_by_side),
    Rule("set", "It is called as a set is, unless it is `Dev` or `Val` among other names", _called_as_a_set),
    Rule("set", "`--sets` has a `*`, and the other sets are at this level", _beside_the_sets),
    Rule("class", "`--labels` names it or a neighbour", _named_by_labels),
    Rule("class", "Neighbours name different classes, as `real_calls` and `fake_calls` do", _classes_side_by_side),
    Rule("class", "It is called as a class is, and does not hold everything", _called_as_a_class),
    Rule("class", "`--labels` is given, and the other classes are at this level", _beside_the_classes),
    Rule("class", "It is called as a class is, and nothing else gives a label", _one_class_round_everything),
    Rule("speaker", "The names look like speakers' ids, or three or more recur under both classes", _speakers),
    Rule("condition", "Only eval has the level, and each of its folders holds both classes, or none", _conditions),
)


def guess_roles(labels_from_tables: Mapping[Folder, set[str]], options: SourceOptions) -> dict[Folder, Roles]:
    """Return the role of each level of each folder. `labels_from_tables` has the classes that tables give them."""
    tree = _Tree(labels_from_tables, options)
    _refuse_rival_sets(tree)
    settled = set()  # roles that no further rule may give
    for rule in RULES:
        if rule.role in settled:
            continue
        decided = tree.depths[rule.role]
        fits = {folder: depths for folder, depths in rule.fits(tree).items() if depths and folder not in decided}
        doubtful = next((folder for folder, depths in fits.items() if len(depths) > 1), None)
        if doubtful is None:
            decided |= {folder: depths[0] for folder, depths in fits.items()}
        elif tree.has_tables:  # they give the labels, so folders that are in doubt need say nothing
            decided.clear()
            settled.add(rule.role)
        else:
            raise _ask_for_level(doubtful, rule.role, fits[doubtful])
    return {folder: tree.roles(folder) for folder in tree.folders}


def _refuse_rival_sets(tree: _Tree) -> None:
    for parent, names in tree.children.items():
        by_set = defaultdict(list)
        for name in sorted(names):
            if (meaning := parse_set(name)) and not tree.said_sets.named(name):
                by_set[meaning].append(name)
        for meaning, rivals in by_set.items():
            if len(rivals) > 1 and len(by_set) > 1:
                one, other = ("/".join((*parent, name)) for name in rivals[:2])
                example = as_option({rivals[0]: "dev", rivals[1]: meaning})
                raise SpoofkitError(
                    f"both {one} and {other} could be the {meaning} set. Say what each is, as in --sets {example}."
                )


def _ask_for_level(folder: Folder, role: str, depths: list[int]) -> SpoofkitError:
    plain = ["set" if parse_set(name) else ANY for name in folder]
    outer, inner = (as_layout({folder: (*plain[:depth], role, *plain[depth + 1 :])}) for depth in depths[:2])
    return SpoofkitError(
        f"in {'/'.join(folder)}, both {folder[depths[0]]} and {folder[depths[1]]} could be the {role}. "
        f"Say which level it is: --layout {outer} or --layout {inner}."
    )
