"""The option that says what each level of folders is: reading it, fitting it to a folder, and writing it."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.corpora.corpus import FACTS
from spoofkit.sheets.value_maps import matches_pattern, shell_quote

Folder = tuple[str, ...]  # the names from the corpus's top down
Roles = tuple[str, ...]  # one for each level, such as "speaker" or "set+class"
ANY = "any"
_WORDS = ("set", "class", *FACTS, ANY)
_SYNONYMS = {"label": "class", "split": "set", **dict.fromkeys(("-", "*", "_", "skip", "ignore"), ANY)}
_ANY_DEPTH = "..."


class _Level(NamedTuple):
    role: str
    names: tuple[str, ...] = ()  # patterns, one of which the folder must fit

    def __str__(self) -> str:
        if not self.names:
            return self.role
        patterns = [re.sub(r"[,/=|*]|^\s|\s$", "?", name) for name in self.names]
        return f"{self.role}={'|'.join(patterns)}"


def _level(text: str) -> _Level:
    role, _, names = text.partition("=")
    words = [_SYNONYMS.get(word, word) for word in map(str.strip, role.lower().split("+"))]
    if unknown := [word for word in words if word not in _WORDS]:
        raise SpoofkitError(
            f"--layout: {unknown[0]!r} is not a kind of level.{suggestion(unknown[0], _WORDS)} "
            f"Use {', '.join(_WORDS[:-1])}, or {ANY} for a level to skip."
        )
    return _Level("+".join(words), tuple(filter(None, map(str.strip, names.split("|")))))


class Layout:
    """One or more forms, with commas between them. A folder takes the first that it fits."""

    def __init__(self, text: str) -> None:
        self._forms: list[tuple[bool, list[_Level]]] = []
        for form in filter(str.strip, text.split(",")):
            words = [word.strip() for word in form.replace("\\", "/").strip(" /").split("/")]
            is_floating = words[0] == _ANY_DEPTH
            levels = list(map(_level, words[1:] if is_floating else words))
            roles = [word for level in levels for word in level.role.split("+")]
            if twice := [word for word in ("set", "class") if roles.count(word) > 1]:
                raise SpoofkitError(f"--layout: {form} has two levels of {twice[0]}. Call one of them {ANY}.")
            if is_floating and not any(level.names for level in levels):
                raise SpoofkitError(
                    f"--layout: after {_ANY_DEPTH}, a level must name its folders, as in class=real|fake."
                )
            self._forms.append((is_floating, levels))

    def fit(
        self, folder: Folder, top: str, is_bonafide: Callable[[str], bool], bonafide_lacks_attack: bool = False
    ) -> tuple[Roles, Roles] | None:
        """The roles of the top and of each level below it, and those for which the folder is not deep enough.

        `is_bonafide` is asked of the name at the class's level. Such a folder leaves out the level of attacks if it
        is too shallow for it, and always with `bonafide_lacks_attack`.
        """
        names = (top, *folder)
        for is_floating, levels in self._forms:
            starts = (*range(1, len(names)), 0) if is_floating else (1,)
            for start in starts:
                pairs = list(zip(levels, names[start:], strict=False))
                label = next((name for level, name in pairs if "class" in level.role), "")
                lacks_attack = (bonafide_lacks_attack or len(pairs) < len(levels)) and is_bonafide(label)
                own = [level for level in levels if not (lacks_attack and level.role == "attack")]
                below = [*names[start:], *[""] * len(own)]
                if all(
                    not level.names or (name and any(matches_pattern(pattern, name) for pattern in level.names))
                    for level, name in zip(own, below, strict=False)
                ):
                    roles = (*[ANY] * start, *(level.role for level in own), *[ANY] * len(names))
                    return roles[: len(names)], tuple(role for role in roles[len(names) :] if role != ANY)
        return None


def as_layout(roles: Mapping[Folder, Roles]) -> str:
    """Return the value of --layout that gives each folder these roles."""
    groups: dict[Roles, list[Folder]] = defaultdict(list)
    for folder, own in sorted(roles.items(), key=lambda pair: (-len(pair[0]), pair[0])):
        fitting = (form for form in groups if (*form, *[ANY] * len(own))[: len(own)] == own and _may_lack(form, own))
        groups[own if own in groups else next(fitting, own)].append(folder)
    order = sorted(groups, key=lambda form: len(groups[form]))
    forms = []
    for number, form in enumerate(order, 1):
        others = [folder for later in order[number:] for folder in groups[later]]
        forms += _told_apart(form, groups[form], others)
    return shell_quote(",".join(forms))


def _may_lack(form: Roles, own: Roles) -> bool:
    return "attack" not in form[len(own) :]


def _told_apart(form: Roles, folders: Collection[Folder], others: Collection[Folder]) -> list[str]:
    """Write the form with as few names as keep the other folders from fitting it."""

    def written(names: Mapping[int, Collection[str]]) -> str:
        return "/".join(str(_Level(role, tuple(sorted(names.get(depth, ()))))) for depth, role in enumerate(form))

    if not others:
        return [written({})]
    levels = [{depth: {folder[depth] for folder in folders}} for depth in range(min(map(len, folders)))]
    for level in sorted(levels, key=lambda level: len(*level.values())):
        if not any(other[depth] in names for other in others for depth, names in level.items() if depth < len(other)):
            return [written(level)]

    def own_start(folder: Folder) -> Folder:
        starts = (folder[:length] for length in range(1, len(folder)))
        return next((start for start in starts if all(other[: len(start)] != start for other in others)), folder)

    return [
        written({depth: [name] for depth, name in enumerate(start)}) for start in sorted(set(map(own_start, folders)))
    ]
