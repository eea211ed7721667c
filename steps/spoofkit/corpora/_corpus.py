"""What a corpus module is given and returns.

A corpus is one module here, `_KIND.py`, with `prepare(source, data_root, options) -> list[CorpusSet]`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from spoofkit._errors import SpoofkitError
from spoofkit.kaldi._labels import bare_id
from spoofkit.kaldi._options import option
from spoofkit.kaldi._sheets import SheetOptions, read_sheet
from spoofkit.kaldi._tables import Table

SETS = ("train", "dev", "eval")
_SEARCH_DEPTH = 2


@dataclass(frozen=True)
class PrepareOptions(SheetOptions):
    allow_missing: bool = option(False, "go on without trials whose audio is missing, and list them in SET/missing")
    test_set: str = option("", "write only the evaluation data, under this name, as a further test set")
    nj: int = option(1, "processes that read the audio headers", least=1)
    seed: int = option(1, "mini: seeds the simulation; custom: seeds the split", least=0)
    prompts: int = option(0, "mini: use only this many recordings of each speaker; 0 is all", least=0)
    version: str = option("auto", "asvspoof2017: the version; auto prefers 2", choices=("auto", "1", "2"))
    task: str = option("all", "asvspoof2021: the task", choices=("all", "la", "pa", "df"))
    path_column: str = option("", "custom: the table's column of file names, where it is not clear")
    speaker_column: str = option("", "custom: the table's column of speakers, if it is not headed `speaker`")
    dev_share: float = option(0.2, "custom: the share of dev in a split", least=0.01, most=0.45)
    eval_share: float = option(0.2, "custom: the share of eval in a split", least=0.01, most=0.45)


@dataclass
class CorpusSet:
    """A data directory in the making."""

    name: str
    corpus: str
    tables: dict[str, Table] = field(default_factory=lambda: defaultdict(dict))
    places: dict[str, str] = field(default_factory=dict)  # where each utterance is listed, for messages
    asv_scores: str = ""

    def add(self, utterance: str, audio: object, place: str, **facts: str) -> None:
        """Each fact becomes a table: `attack="A01"` goes to utt2attack."""
        if utterance in self.places:
            raise SpoofkitError(f"{place} lists {utterance} again, after {self.places[utterance]}. Remove one.")
        self.places[utterance] = place
        self.tables["wav.scp"][utterance] = str(audio)
        self.tables["utt2spk"][utterance] = utterance
        for fact, value in facts.items():
            self.tables[f"utt2{fact}"][utterance] = "_".join(value.split()) or "-"


def find_all(source: Path, *patterns: str) -> list[Path]:
    """Matches in `source` or a little below it, so that the corpus folder and its parent both do."""
    if not source.is_dir():
        raise SpoofkitError(f"{source} is not a folder. Name the folder into which the corpus was unpacked.")
    for depth in range(_SEARCH_DEPTH + 1):
        if found := sorted(path for pattern in patterns for path in source.glob("*/" * depth + pattern)):
            return found
    return []


def find(source: Path, *patterns: str) -> Path:
    if not (found := find_all(source, *patterns)):
        raise SpoofkitError(f"found no {patterns[0]} in or below {source}. Name the unpacked corpus or its parent.")
    return found[0]


def read_protocol(
    path: Path, layouts: Mapping[int, str], options: SheetOptions
) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Utterance, place and facts of each line. `layouts` names the columns for each width; "-" skips one."""
    sheet = read_sheet(path, options.encoding)
    if sheet.width not in layouts:
        widths = " or ".join(map(str, layouts))
        raise SpoofkitError(f"{sheet.place(0)} has {sheet.width} fields, not {widths}. Use the official protocol.")
    columns = {name: sheet.column(index) for index, name in enumerate(layouts[sheet.width].split()) if name != "-"}
    if "label" in columns:
        columns["label"] = sheet.labels(layouts[sheet.width].split().index("label"), options)
    utterances = columns.pop("utterance")
    facts = {name: values for name, values in columns.items() if set(values) != {"-"}}
    for row, utterance in enumerate(utterances):
        if len(utterance.split()) != 1:
            raise SpoofkitError(f"{sheet.place(row)}: {utterance!r} is not an utterance id. Mend the line.")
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


def in_folder(folder: Path, suffix: str) -> Callable[[str], str]:
    return lambda utterance: f"{folder}/{utterance}{suffix}"
