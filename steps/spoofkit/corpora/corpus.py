"""What a corpus module is given and returns.

A corpus is one file of options for `custom`, conf/corpora/KIND.conf. One that needs code is a module here, `KIND.py`,
with `prepare(source, data_root, options) -> list[CorpusSet]`, and is listed in `prepare`.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from spoofkit.audio.discovery import list_folder
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.corpora.protocols import OFFICIAL_ID, official_columns
from spoofkit.kaldi.datadir import check_set_name
from spoofkit.kaldi.tables import Table
from spoofkit.sheets.labels import bare_id, set_mentioned_in
from spoofkit.sheets.sheets import SheetOptions, read_sheet
from spoofkit.sheets.value_maps import SKIP, set_map

SETS = ("train", "dev", "eval")
UNSPLIT = ""
# What a level of folders, a column or a part of a file's name may tell, and the table that it goes to.
FACTS = {
    "speaker": "talker",
    **{name: name for name in ("attack", "condition", "environment", "device", "codec", "language")},
}
_SEARCH_DEPTH = 2


@dataclass(frozen=True)
class SourceOptions(SheetOptions):
    HEADINGS = {"allow_missing": "Reading the audio", "layout": "Folders and tables"}

    allow_missing: bool = option(
        False, "go on without trials whose audio is missing or bad, and list them in SET/missing"
    )
    check_audio: str = option(
        "auto",
        "read only the headers, or the whole audio; auto reads it whole for custom with --allow-missing",
        choices=("auto", "headers", "whole"),
    )
    channel: int = option(-1, "use this channel of each recording, counted from 0; -1 mixes them", least=-1)
    layout: str = option(
        "",
        "custom: what each level of folders is, as in set/class/attack/speaker; the other words are condition, "
        "environment, device, codec, language, and any, which skips a level",
    )
    sets: str = option("", "custom: what the names of the sets mean, as in core=train,C1=eval,complete=skip")
    tables: str = option("", "custom: the tables to use in a folder, as in *.cm.*.txt, or none; the default finds them")
    columns: str = option(
        "",
        "custom: the table's columns, as in attack=3,original=source,speaker=none; any word of --layout will do, "
        "and original is the recording that a spoof was made from",
    )
    name_pattern: str = option("", "custom: what a file's name starts with, as in (?P<speaker>p[0-9]+)_(?P<attack>.+)")
    path_column: str = option("", "custom: the table's column of file names, where it is not clear")
    speaker_column: str = option("", "custom: the table's column of speakers, if its heading does not say so")
    audio_dir: str = option("", "custom: the folder that holds the table's audio, if it is not below the table's own")
    time_unit: str = option(
        "auto", "custom: of a table's start and stop columns", choices=("auto", "seconds", "milliseconds", "samples")
    )

    def set_named(self, name: str) -> str | None:
        """Return the set that a name stands for: train, dev, eval or skip."""
        return set_map(self.sets).get(name) or set_mentioned_in(name)


@dataclass(frozen=True)
class PrepareOptions(SourceOptions):
    test_set: str = option("", "write only the evaluation data, under this name, as an additional test set")
    train_set: str = option("", "write only the training data, under this name, for --train-sets")
    dev_set: str = option("", "write only the development data, under this name, for --dev-sets")
    time_labels: str = option(
        "", "the labels in time: a file, a folder of ID.vad or a pattern in SOURCE; vad finds PartialSpoof's; or none"
    )
    allow_one_class: bool = option(
        False, "custom: let train hold one class, where additional sets will bring the other"
    )
    nj: int = option(1, "processes that read the audio headers", least=1)
    seed: int = option(1, "mini: seeds the simulation; custom: seeds the split", least=0)
    prompts: int = option(0, "mini: use only this many recordings of each speaker; 0 is all", least=0)
    version: str = option("auto", "asvspoof2017: the version; auto prefers 2", choices=("auto", "1", "2"))
    task: str = option("all", "asvspoof2021: the task", choices=("all", "la", "pa", "df"))
    dev_share: float = option(0.2, "custom: the share of dev in a split", least=0.01, most=0.45)
    eval_share: float = option(0.2, "custom: the share of eval in a split", least=0.01, most=0.45)

    def __post_init__(self) -> None:
        super().__post_init__()
        flags = {"--train-set": self.train_set, "--dev-set": self.dev_set, "--test-set": self.test_set}
        given = [flag for flag, name in flags.items() if name]
        if len(given) > 1:
            raise SpoofkitError(f"{given[0]} and {given[1]} each write one set. Give them in two commands.")
        for flag in given:
            check_set_name(flags[flag], flag)

    @property
    def additional_set(self) -> str:
        """The name of the one set to write, or "" for all of the corpus's own."""
        return self.train_set or self.dev_set or self.test_set

    @property
    def part(self) -> str:
        """The part of the corpus that an additional set is made of."""
        if self.train_set:
            return "train"
        return "dev" if self.dev_set else "eval"


@dataclass
class CorpusSet:
    """A data directory in the making."""

    name: str
    corpus: str
    tables: dict[str, Table] = field(default_factory=lambda: defaultdict(dict))
    places: dict[str, str] = field(default_factory=dict)  # where each utterance is listed, for messages
    asv_scores: str = ""
    unusable: dict[str, str] = field(default_factory=dict)  # recordings that no table can hold, and why
    label_advice: str = ""  # for a set without labels

    @property
    def recordings(self) -> Table:
        """Return the table of its audio, or where it has none, of its features."""
        return self.tables.get("wav.scp") or self.tables.get("feats.scp", {})

    def add(self, utterance: str, audio: object, place: str, segment: str = "", /, **facts: str) -> None:
        """Each fact becomes a table: `attack="A01"` goes to utt2attack. `segment` is its line of `segments`."""
        if utterance in self.tables["utt2spk"]:
            raise SpoofkitError(f"{place} lists {utterance} again, after {self.places[utterance]}. Remove one.")
        recording = segment.split()[0] if segment else utterance
        self.places[utterance] = self.places[recording] = place
        self.tables["wav.scp"][recording] = str(audio)
        self.tables["utt2spk"][utterance] = utterance
        if segment:
            self.tables["segments"][utterance] = segment
        for fact, value in facts.items():
            self.tables[f"utt2{fact}"][utterance] = "_".join(value.split()) or "-"


def find_all(source: Path, *patterns: str) -> list[Path]:
    """Glob in `source` or a little below it, so that the corpus folder and its parent both do."""
    if not source.is_dir():
        raise SpoofkitError(f"{source} is not a folder. Name the folder into which the corpus was unpacked.")
    for depth in range(_SEARCH_DEPTH + 1):
        if matches := sorted(path for pattern in patterns for path in source.glob("*/" * depth + pattern)):
            return matches
    return []


def find(source: Path, *patterns: str) -> Path:
    if not (matches := find_all(source, *patterns)):
        raise SpoofkitError(f"found no {patterns[0]} in or below {source}. Name the unpacked corpus or its parent.")
    return matches[0]


def read_protocol(
    path: Path, layouts: Mapping[int, str], options: SheetOptions
) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Yield each line's utterance, place and metadata. `layouts` names the columns by width; "-" skips one."""
    sheet = read_sheet(path, options.encoding)
    indices = {name: index for index, name in enumerate(layouts.get(sheet.width, "").split()) if name != "-"}
    label_column = sheet.label_column(options) if sheet.width > 1 else None
    if not indices or label_column not in (None, indices.get("label")):
        ids = sheet.columns_matching(lambda cell: OFFICIAL_ID.fullmatch(bare_id(cell)))
        if label_column is None or not ids:
            raise SpoofkitError(f"{sheet.place(0)} has no utterance id and label. Use the official protocol.")
        indices = {"utterance": ids[0], "label": label_column, **official_columns(sheet, [ids[0], label_column])}
    columns = {name: sheet.column(index) for name, index in indices.items()}
    if "label" in columns:
        columns["label"] = sheet.labels(indices["label"], options)
    utterances = columns.pop("utterance")
    facts = {name: values for name, values in columns.items() if set(values) != {"-"}}
    for row, utterance in enumerate(utterances):
        if len(utterance.split()) != 1:
            raise SpoofkitError(f"{sheet.place(row)}: {utterance!r} is not an utterance id. Fix the line.")
        if "label" not in facts or facts["label"][row] != SKIP:
            yield bare_id(utterance), sheet.place(row), {name: values[row] for name, values in facts.items()}


def protocol_set(
    name: str,
    corpus: str,
    protocol: Path,
    layouts: Mapping[int, str],
    audio_of: Callable[[str], object],
    options: SheetOptions,
) -> CorpusSet:
    corpus_set = CorpusSet(name, corpus)
    for utterance, place, facts in read_protocol(protocol, layouts, options):
        if facts.get("attack") == "bonafide":
            facts["attack"] = "-"
        corpus_set.add(utterance, audio_of(utterance), place, **facts)
    return corpus_set


def in_folders(folders: Sequence[Path], suffix: str) -> Callable[[str], str]:
    """Return a function that finds an utterance's file, even with another extension or in wav/ beside flac/."""
    first = folders[0]

    @cache
    def by_stem() -> dict[str, str]:
        near = [folder.parent if folder.name == "flac" else folder for folder in folders]
        files = (file for folder in near if folder.is_dir() for file in list_folder(folder).audio)
        ranked = sorted(files, key=lambda file: file.endswith(suffix))  # the last wins, which is the original
        return {os.path.splitext(os.path.basename(file))[0]: file for file in ranked}

    def audio_of(utterance: str) -> str:
        usual = f"{first}/{utterance}{suffix}"
        return usual if os.path.exists(usual) else by_stem().get(utterance, usual)

    return audio_of
