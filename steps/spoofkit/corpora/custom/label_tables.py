"""A user's table of recordings, row by row."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, suggestion, summarise_list
from spoofkit.corpora.corpus import FACTS, PrepareOptions
from spoofkit.corpora.custom.locator import AudioIndex, locate
from spoofkit.corpora.custom.segments import Span, read_spans
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.sheets.labels import AUDIO_SUFFIXES, parse_label, parse_set, set_mentioned_in
from spoofkit.sheets.lhotse import CUT_CHANNEL, CUT_ID
from spoofkit.sheets.sheets import PATH_HEADINGS, Sheet
from spoofkit.sheets.value_maps import SKIP, as_option, set_map

COLUMN_FACTS = {**FACTS, "original": "uniq", "set": "set", "class": "label"}
_FACT_HEADINGS: dict[str, tuple[str, ...]] = {name: (name,) for name in ("attack", "environment", "device", "codec")}
_FACT_HEADINGS["uniq"] = (
    *("uniq", "recordingid", "originalfile", "originalid", "sourcefile", "original"),
    *(
        f"{which}{what}"
        for which in ("original", "source")
        for what in ("path", "filename", "audio", "wav", "utt", "utterance", "uttid")
    ),
)
SPEAKER_HEADING = re.compile(r"(source|src|target|tgt|original)?(speaker|spk|spkr|talker|reader)(id|name|no|label)?")
_OTHER_SPEAKER_HEADINGS = ("clientid", "subject", "subjectid", "person", "personid", "voice", "voiceid", "userid")
# A table of one of these names would have a meaning of its own.
_RESERVED_TABLES = (
    *("spk", "talker", "label", "lab", "dur", "num_frames", "uniq", "lang", "warp"),
    *("attack", "condition", "subset", "trim", "change", "pooled_from", "repeat"),
)
_LONGEST_TABLE_NAME = 50


def table_for_column(title: str) -> str:
    """Return NAME, for the table utt2NAME that holds a column without a meaning to us."""
    name = re.sub(r"\W+", "_", title.lower()).strip("_")[:_LONGEST_TABLE_NAME]
    return f"{name}_column" if name in _RESERVED_TABLES else name


@dataclass
class UtteranceRecord:
    """One utterance, with whatever is known of it so far."""

    name: str  # from which its id is made
    audio: str
    place: str
    set: str = ""
    set_name: str = ""  # as it was given, such as test_unseen
    facts: dict[str, str] = field(default_factory=dict)
    span: Span | None = None
    channel: int | None = None
    utterance: str = ""  # an id of its own, in place of one from its name

    def join(self, name: str, options: PrepareOptions) -> None:
        self.set = options.set_named(name) or ""
        self.set_name = name


@dataclass
class Manifest:
    items: list[UtteranceRecord]
    origins: dict[str, str] = field(default_factory=dict)  # of the labels, the speakers and the sets, in words
    further_tables: list[str] = field(default_factory=list)  # of the columns that mean nothing to us
    label_advice: str = ""  # what to do about recordings without a label

    def merge_provenance(self, tables: Collection["Manifest"]) -> "Manifest":
        """Take over what is to be said of these tables, but not their items."""
        for table in tables:
            for what, origin in table.origins.items():
                is_one_of_many = len(tables) > 1 and "column" in origin
                self.origins.setdefault(what, f"{origin} and its like" if is_one_of_many else origin)
            self.further_tables += [name for name in table.further_tables if name not in self.further_tables]
            self.label_advice = self.label_advice or table.label_advice
        return self


def set_advice(names: Collection[str], options: PrepareOptions) -> str:
    example = as_option({name: options.set_named(name) or "eval" for name in sorted(names)[:12]})
    return f"Say which are train, dev, eval or skip, as in --sets {example}."


def read_manifest(
    sheet: Sheet, options: PrepareOptions, index: AudioIndex | None = None, audio: Sequence[str] = ()
) -> Manifest:
    """`index` is that of the folder in which the table was found, if the user did not name the table itself.
    `audio` has each row's file, where the table does not say."""
    bases = [os.path.abspath(options.audio_dir)] if options.audio_dir else [str(sheet.path.parent), os.getcwd()]
    path_column = None if audio else _path_column(sheet, options, bases, index)
    used = {fact: n for fact, n in _columns(sheet, options).items() if n is not None and n != path_column}
    own_id, channel = (sheet.find_heading([name.replace("_", "")]) for name in (CUT_ID, CUT_CHANNEL))

    items = []
    for row, cells in enumerate(sheet.rows):
        facts = {fact: cells[column] for fact, column in used.items() if fact not in ("label", "set")}
        if not (name := audio[row] if path_column is None else cells[path_column]):
            raise SpoofkitError(
                f"{sheet.place(row)} has no file name in column {sheet.title(path_column or 0)}. Add it."
            )
        record = UtteranceRecord(name, name if audio else "", sheet.place(row), facts=facts)
        items.append(record)
        if own_id is not None and channel is not None:
            record.utterance = cells[own_id]
            record.channel = int(cells[channel]) if cells[channel] else None
        if "set" in used:
            record.join(cells[used["set"]], options)
            if not record.set:
                advice = set_advice(set(sheet.column(used["set"])), options)
                raise SpoofkitError(f"{record.place}: the set {record.set_name!r} is not train, dev or eval. {advice}")
    if "label" in used:
        _add_labels(items, sheet, used["label"], options)
    if not audio:
        _find_audio(items, bases, index, sheet.path)
        if options.audio_dir and not any(os.path.isfile(file_and_offset(record.audio)[0]) for record in items):
            raise SpoofkitError(_why_not_in_audio_dir(items[0], options.audio_dir))
    spans, span_columns, unit = read_spans(sheet, [record.audio for record in items], options.time_unit, own_id is None)
    for record, span in zip(items, spans, strict=False):
        record.span = span

    words = {"label": "labels", "talker": "speakers", "set": "sets", "uniq": "originals", "attack": "attacks"}
    origins = {words[fact]: f"column {sheet.title(used[fact])} of {sheet.path.name}" for fact in words if fact in used}
    if spans:
        origins["segments"] = f"columns {' and '.join(map(sheet.title, span_columns))}, in {unit}"
    taken = (path_column, own_id, channel, *used.values(), *span_columns)
    others = [column for column in range(sheet.width) if column not in taken]
    further = _further_tables(sheet, others, used)
    for record, cells in zip(items, sheet.rows, strict=True):
        record.facts |= {name: cells[column] for name, column in further.items()}
    return Manifest(items, origins, list(further), sheet.no_labels() if "label" not in used and others else "")


def _further_tables(sheet: Sheet, columns: list[int], used: Collection[str]) -> dict[str, int]:
    """Name the table of each of these columns that has a heading."""
    tables: dict[str, int] = {}
    for column in columns:
        if name := table_for_column(sheet.titles[column] if sheet.titles else ""):
            tables[f"{name}_{column + 1}" if name in (*tables, *used) else name] = column
    return tables


def _columns(sheet: Sheet, options: PrepareOptions) -> dict[str, int | None]:
    """Return, for each kind of metadata, the column that the user named or that its heading or cells show."""
    named: dict[str, int | None] = {}
    for pair in filter(str.strip, options.columns.split(",")):
        word, _, column = map(str.strip, pair.partition("="))
        if word not in COLUMN_FACTS or not column:
            raise SpoofkitError(
                f"--columns: {pair!r} is not WORD=COLUMN.{suggestion(word, COLUMN_FACTS)} "
                f"The words are {', '.join(COLUMN_FACTS)}."
            )
        named[COLUMN_FACTS[word]] = None if column == "none" else sheet.named(column, "--columns")
    detected = {fact: sheet.find_heading(headings) for fact, headings in _FACT_HEADINGS.items()}
    detected |= {"talker": _chosen_speaker_column(sheet, options), "set": _set_column(sheet, options)}
    if "label" not in named:
        detected["label"] = sheet.label_column(options)
    return detected | named


def _add_labels(items: list[UtteranceRecord], sheet: Sheet, column: int, options: PrepareOptions) -> None:
    """Eval, or a table that is a test set, may have none at all."""
    labelled = {"train", "dev", *(record.set for record, cells in zip(items, sheet.rows, strict=True) if cells[column])}
    if rows := [row for row, record in enumerate(items) if record.set in labelled and record.set != SKIP]:
        for row, label in zip(rows, sheet.only(rows).labels(column, options), strict=True):
            items[row].facts["label"] = label


def _chosen_speaker_column(sheet: Sheet, options: PrepareOptions) -> int | None:
    if options.speaker_column:
        return sheet.named(options.speaker_column, "--speaker-column")
    return speaker_column(sheet)


def speaker_column(sheet: Sheet) -> int | None:
    likely = [heading for heading in sheet.headings if SPEAKER_HEADING.fullmatch(heading)]
    return sheet.find_heading(["speaker", "speakerid", "spk", "talker", *likely, *_OTHER_SPEAKER_HEADINGS])


def _set_column(sheet: Sheet, options: PrepareOptions) -> int | None:
    if (headed := sheet.find_heading(["set", "split", "partition"])) is not None:
        return headed
    said = set_map(options.sets)
    named = sheet.columns_matching(lambda cell: said.named(cell) or parse_set(cell))
    if named:
        return named[0]
    vaguely_headed = sheet.find_heading(["subset", "dataset", "finetuningset"])
    return vaguely_headed if vaguely_headed in sheet.columns_matching(set_mentioned_in) else None


def _path_column(sheet: Sheet, options: PrepareOptions, bases: list[str], index: AudioIndex | None) -> int:
    if options.path_column:
        return sheet.named(options.path_column, "--path-column")
    if (headed := sheet.find_heading(PATH_HEADINGS)) is not None:
        return headed
    columns = sheet.columns_matching(lambda cell: cell.lower().endswith(AUDIO_SUFFIXES))
    columns = columns or sheet.columns_matching(lambda cell: cell and locate(cell, bases))
    if not columns and sheet.width > 1:
        columns = sheet.columns_matching((index or AudioIndex.below(Path(bases[0]))).matches)
    if len(columns) != 1 and sheet.width > 1:
        remedy = (
            "Give --path-column" if columns else "If the audio lies elsewhere, give --audio-dir; else --path-column"
        )
        raise SpoofkitError(f"cannot tell which column of {sheet.path} names the audio. {remedy}.")
    return next(iter(columns), 0)


def _why_not_in_audio_dir(record: UtteranceRecord, audio_dir: str) -> str:
    name = os.path.basename(record.name)
    namesakes = AudioIndex.below(Path(audio_dir)).matches(name)
    remedy = f"There is no {name} at any depth in it, so check that folder"
    if namesakes:
        remedy = (
            f"It has {namesakes[0]}, in other folders than the table's. If that is the recording, give "
            f"--audio-dir={shlex.quote(os.path.dirname(namesakes[0]))}"
        )
    return f"{record.place} names {record.name}, but no path in --audio-dir {audio_dir} ends as its names do. {remedy}."


def _find_audio(items: list[UtteranceRecord], bases: list[str], index: AudioIndex | None, table: Path) -> None:
    """Find each file beside the table or in the current folder; if most are in neither, below the table's."""
    for record in items:
        if "\\" in record.name and not os.path.exists(os.path.join(bases[0], record.name)):
            record.name = record.name.replace("\\", "/")
    located_by_name = {
        name: locate(name, bases if index is None else bases[:1]) for name in {record.name for record in items}
    }
    if index is None and 2 * sum(map(bool, located_by_name.values())) <= len(located_by_name):
        index = AudioIndex.below(Path(bases[0]))
    # As label/C1.txt has test/C1.
    has_own_folder = index is not None and table.stem in index.folders - set(table.parent.parts)
    for record in items:
        located = located_by_name[record.name]
        matches = index.matches(record.name) if index and (has_own_folder or not located) else []
        own = [file for file in matches if has_own_folder and table.stem in file.split(os.sep)]
        files = own or ([located] if located else matches)
        if len(files) > 1:
            files = [file for file in files if file.startswith(f"{table.parent}{os.sep}")] or files
        for said, read in (
            (record.set or set_mentioned_in(table.stem), parse_set),
            (record.facts.get("label"), parse_label),
        ):
            if len(files) > 1 and said:  # train/1.wav or test/1.wav
                files = [file for file in files if said in map(read, file.split(os.sep))] or files
        if len(files) > 1:
            raise SpoofkitError(
                f"{record.place} names {record.name}, which could be {summarise_list(files, 3)}. "
                "Name the folder with --audio-dir."
            )
        record.audio = files[0] if files else ""
    # One that is missing is sought where most of the others are, so that the message names the right folder.
    homes = Counter(record.audio[: record.audio.rfind(record.name)] for record in items if record.name in record.audio)
    usual_home = homes.most_common(1)[0][0] if homes else bases[0]
    for record in items:
        record.audio = record.audio or os.path.join(usual_home, record.name)
