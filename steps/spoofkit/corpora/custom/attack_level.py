"""Whether bona fide folders have the level that --layout gives for attacks.

With class/attack/speaker, bonafide/A/B may be a source and a speaker, or a speaker and a session.
"""

from collections.abc import Mapping
from statistics import median

from spoofkit.base.console import warn_once
from spoofkit.base.errors import summarise_list
from spoofkit.corpora.corpus import FACTS
from spoofkit.corpora.custom.layout_option import Folder, Roles
from spoofkit.sheets.spellings import normalise_name


def _facts(roles: Mapping[Folder, Roles], folders: list[Folder]) -> set[tuple[str, str]]:
    """Return each role with each name that has it. The first of a folder's roles is that of the top."""
    pairs = (pair for folder in folders for pair in zip(roles[folder][1:], folder, strict=True))
    return {(role, normalise_name(name)) for role, name in pairs if role in FACTS}


def _has_class_above_attack(roles: Roles) -> bool:
    return "attack" in roles and not any("class" in role for role in roles[roles.index("attack") :])


def choose_roles(with_level: dict[Folder, Roles], without_level: Mapping[Folder, Roles]) -> dict[Folder, Roles]:
    """Choose between two readings of the same folders, by which is more like the folders of the spoofs."""
    doubtful = [
        folder
        for folder, roles in with_level.items()
        if without_level.get(folder, roles) != roles and _has_class_above_attack(roles)
    ]
    spoofs = [folder for folder, roles in with_level.items() if "attack" in roles and folder not in doubtful]
    facts_with = _facts(with_level, doubtful)
    if not spoofs or all(role == "attack" for role, _ in facts_with):
        return with_level

    of_spoofs = _facts(with_level, spoofs)
    shared_with = len(facts_with & of_spoofs)
    shared_without = len(_facts(without_level, doubtful) & of_spoofs)
    names = sorted(name for role, name in facts_with if role == "attack")
    if shared_with != shared_without:
        lacks_level = shared_without > shared_with
    else:
        lacks_level = len(names) > 1 and median(map(len, doubtful)) < median(map(len, spoofs))
        if len(names) > 1 and not lacks_level:
            warn_once(
                f"the bona fide folders {summarise_list(names, 3)} stand where --layout has the attack, so they are "
                'not used. If they are speakers, give that class a form of its own: --layout "class=bonafide/speaker,'
                'class/attack/speaker".'
            )
    return with_level | {folder: without_level[folder] for folder in doubtful} if lacks_level else with_level
