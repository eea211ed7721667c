"""What the names of folders say of the recordings in them, by the layout that the user gave or that we guess."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.corpus import FACTS, SourceOptions
from spoofkit.corpora.custom.attack_level import choose_roles
from spoofkit.corpora.custom.layout_guess import guess_roles
from spoofkit.corpora.custom.layout_option import ANY, Folder, Layout, Roles, as_layout
from spoofkit.sheets.labels import BONAFIDE, class_mentioned_in, parse_label, parse_set
from spoofkit.sheets.value_maps import SKIP, classes_of, label_advice, label_map, log_label_mapping, shell_quote

_ALSO_NAMES_OF_PROJECTS = ("deepfake", "live", "human")


class FolderMetadata(NamedTuple):
    set_name: str  # as the folder has it
    facts: dict[str, str]


class Folders:
    """`counts` has the recordings in each folder below `top`, and `labels_from_tables` their classes in tables."""

    def __init__(
        self,
        top: str,
        counts: Mapping[Folder, int],
        labels_from_tables: Mapping[Folder, set[str]],
        options: SourceOptions,
        above: int = 0,
    ) -> None:
        """A guess skips the first `above` levels, which a table's audio has in common."""
        self._top = top
        self._counts = counts
        self._labels_from_tables = labels_from_tables
        self._options = options
        self._lacking: Counter[str] = Counter()
        if options.layout:
            self._roles = self._given_roles()
        else:
            guessed = guess_roles({folder[above:]: classes for folder, classes in labels_from_tables.items()}, options)
            self._roles = {folder: (*[ANY] * (1 + above), *guessed[folder[above:]]) for folder in labels_from_tables}
        self._class_names = {folder: name for folder in self._roles if (name := self._name(folder, "class"))}
        if not self._class_names and not any(labels_from_tables.values()):
            name = self._name_of_sole_class(os.path.join(top, *next(iter(labels_from_tables))[:above]))
            self._class_names = dict.fromkeys(self._roles if name else (), name)
        self._class_counts: Counter[str] = Counter()
        for folder, name in self._class_names.items():
            self._class_counts[name] += counts[folder]
        self._classes = classes_of(self._class_counts, options.labels, options.bonafide_label, class_mentioned_in)
        if any(labels_from_tables.values()) and not options.layout:  # the options are about the tables
            said = label_map(options.labels)
            self._classes = {name: said.named(name) or class_mentioned_in(name) for name in self._classes}

    def _given_roles(self) -> dict[Folder, Roles]:
        """Fit --layout to each folder, with the top's own role in front. Those that fit no form are absent."""
        layout = Layout(self._options.layout)
        said = label_map(self._options.all_labels)
        roles = {}
        without_attack = {}
        for folder, labels_from_tables in self._labels_from_tables.items():

            def is_bonafide(name: str, labels_from_tables: set[str] = labels_from_tables) -> bool:
                return (labels_from_tables or {said.get(name) or class_mentioned_in(name) or ""}) == {BONAFIDE}

            if fitted := layout.fit(folder, os.path.basename(self._top), is_bonafide):
                roles[folder] = fitted[0]
                self._lacking.update(dict.fromkeys(fitted[1], self._counts[folder]))
            if fitted := layout.fit(folder, os.path.basename(self._top), is_bonafide, bonafide_lacks_attack=True):
                without_attack[folder] = fitted[0]
        absent = [
            role for role, count in self._lacking.items() if count == sum(self._counts[folder] for folder in roles)
        ]
        if absent or not roles:
            deepest = "/".join(sorted(self._labels_from_tables, key=len)[-1]) or "."
            fault = f"have no level for {absent[0]} in" if absent else "do not fit"
            raise SpoofkitError(
                f"the folders of {self._top}, such as {deepest}, {fault} --layout {shell_quote(self._options.layout)}. "
                "Name the folder from which the layout starts, or fix the layout."
            )
        return choose_roles(roles, without_attack)

    def _name(self, folder: Folder, role: str) -> str:
        pairs = zip((os.path.basename(self._top), *folder), self._roles[folder], strict=True)
        return "-".join(name for name, roles in pairs if role in roles.split("+"))

    def _name_of_sole_class(self, top: str) -> str:
        name = os.path.basename(top)
        said = label_map(self._options.all_labels)
        if said.named(name) or (said.rest and not said.names):
            return name
        if (label := parse_label(name)) and name.lower() in _ALSO_NAMES_OF_PROJECTS:
            return name if set(map(parse_label, os.listdir(os.path.dirname(top)))) - {None, label} else ""
        return name if label else ""

    def metadata(self, folder: Folder) -> FolderMetadata | None:
        """Return what a folder says of its recordings, or None if it is to be left out."""
        if folder not in self._roles or self._is_skipped(folder):
            return None
        facts = {table: name for role, table in FACTS.items() if (name := self._name(folder, role))}
        if label := self._classes.get(self._class_names.get(folder, "")):
            facts["label"] = label
        if "attack" in facts and (self._labels_from_tables[folder] or {label or ""}) == {BONAFIDE}:
            facts["attack"] = "-"
        return FolderMetadata(self._name(folder, "set"), facts)

    def _is_skipped(self, folder: Folder) -> bool:
        """A folder that is no class may be named for skipping too, at any level."""
        said = label_map("" if any(self._labels_from_tables.values()) else self._options.labels)
        return any(said.named(name) == SKIP and name not in self._classes for name in folder)

    def report(self) -> None:
        """Says how the folders were taken, and refuses a class that nothing explains."""
        options = self._options
        if unknown := [name for name, label in self._classes.items() if not label]:
            folder = next(folder for folder, name in self._class_names.items() if name == unknown[0])
            raise SpoofkitError(
                f"the folder {os.path.join(self._top, *folder)}: {unknown[0]!r} does not say which class it is. "
                + label_advice(self._classes, self._classes)
            )
        if any(self._labels_from_tables):
            roles = {folder: own[1:] for folder, own in self._roles.items() if folder}
            layout = shell_quote(options.layout) if options.layout else as_layout(roles)
            ignored = max(self._ignored_names().values(), key=len, default=set())
            hint = ""
            if len(ignored) > 1 and not options.layout:
                hint = f"; if {summarise_list(sorted(ignored), 3)} are speakers, attacks or the like, say so there"
            log.info(f"the folders below {self._top} are taken as --layout {layout}{hint}")
        skipped = list(filter(self._is_skipped, self._roles))
        if not any(self._labels_from_tables.values()):
            said = "" if skipped else options.labels  # which need not name a class as well
            log_label_mapping(f"the folders of {self._top}", self._class_counts, self._classes, said, "recordings")
        for role, count in self._lacking.items():
            if role != "class":  # an eval set may have none, and any other is refused
                log.warning(f"{count} recordings lie above the level that --layout gives for their {role}")
        unfitting = [folder for folder in self._labels_from_tables if folder not in self._roles]
        remedy = f". To use them, add a form to --layout {shell_quote(options.layout)}."
        self._warn_of_leaving_out(unfitting, "whose folders fit no form of the layout", remedy)
        self._warn_of_leaving_out(skipped, "whose folders --labels says to skip")

    def _warn_of_leaving_out(self, folders: list[Folder], why: str, remedy: str = "") -> None:
        if folders:
            count = sum(self._counts[folder] for folder in folders)
            names = sorted("/".join(folder) or "." for folder in folders)
            log.warning(f"leaving out {count} recordings {why}: {summarise_list(names, 3)}{remedy}")

    def _ignored_names(self) -> dict[int, set[str]]:
        """Return, by depth, the names of the folders that have no role."""
        levels: dict[int, set[str]] = defaultdict(set)
        for folder, roles in self._roles.items():
            for depth, (name, role) in enumerate(zip(folder, roles[1:], strict=True)):
                names = levels[depth]
                if role == ANY and not parse_set(name):
                    names.add(name)
        return dict(sorted(levels.items()))

    def advice(self) -> str:
        """Advise on recordings without a label: the level that is likeliest to be the class, and its option."""
        levels = self._ignored_names()
        known = {roles[1:].index(role) for roles in self._roles.values() for role in roles[1:] if "class" in role}
        varied = [depth for depth, names in levels.items() if len(names) > 1]
        likely = [depth for depth in known if levels.get(depth)]
        likely = likely or [depth for depth in varied if any(map(class_mentioned_in, levels[depth]))] or varied
        if not likely:
            return (
                "Put the recordings into folders named bonafide and spoof, or give a table of their labels. "
                'If all are of one class, say so, as in --labels "*=spoof".'
            )
        names = levels[likely[0]] | set(self._classes if likely[0] in known else ())
        return f"Level {likely[0] + 1} of the folders may be the class. {label_advice(names, self._classes)}"
