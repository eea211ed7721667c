"""What `detect` prints: a table, JSON or CSV, and then each kind of warning once."""

import json
from collections import Counter
from dataclasses import dataclass

from spoofkit.base.console import log
from spoofkit.base.errors import QualityWarning, list_in_words, plural
from spoofkit.base.text_table import align_row
from spoofkit.cli.detect_jobs import STANDARD_INPUT, Answer, DetectOptions
from spoofkit.detection.answer import (
    BONAFIDE,
    INCONCLUSIVE,
    NO_SPEECH,
    SILENT,
    SKIPPED,
    SPOOF,
    TOO_SHORT,
    UNREADABLE,
    Detection,
    attacks_found,
)
from spoofkit.detection.entries import printable
from spoofkit.detection.model_card import ATTACK_WORDS, ModelCard
from spoofkit.models.metadata import CHANCE, SHORTCUT
from spoofkit.report.render.markup import csv_line

_CSV_COLUMNS = (
    *("file", "outcome", "attacks", "score", "probability", "threshold", "decision", "doubts", "speech_seconds"),
    *("channel", "start", "end", "passages", "error", "audio_sha256", "model_sha256"),
)
_FINDING_WORDS = {"synthetic": "synthetic", "replay": "replayed"}


def _table_header(model: ModelCard, options: DetectOptions) -> str:
    rule = model.decides_by if options.threshold is None else f"decision at your threshold, {options.threshold:g}"
    purpose = " and ".join(words for kind, words in ATTACK_WORDS.items() if kind in model.attack_types)
    purpose += "".join(f", not for {words}" for kind, words in ATTACK_WORDS.items() if kind not in model.attack_types)
    probability = f"probability at a prior of {options.prior:g}" if model.is_calibrated else "not calibrated"
    times = "     start       end" if options.scans else ""
    return f"# for {purpose}; {probability}; {rule}\n#   score  P(bona fide)  outcome     {times}  file"


def _time_cells(detection: Detection, options: DetectOptions) -> list[str]:
    if not options.scans:
        return []
    if detection.start is None:
        return ["verdict", ""]
    return [f"{detection.start:.2f}", f"{detection.end:.2f}"]


def _notes(detection: Detection) -> list[str]:
    notes = []
    findings = detection.findings or {}
    if detection.channel is not None:
        notes.append(f"channel {detection.channel}")
    if len(findings) > 1 and NO_SPEECH not in detection.doubts:
        attacks = attacks_found(detection)
        notes.append(", ".join(f"{_FINDING_WORDS[name]}: {'yes' if name in attacks else 'no'}" for name in findings))
    elif detection.rejected_by and len(findings) < 2:
        notes.append(f"rejected by {list_in_words(detection.rejected_by)}")
    for start, end in detection.passages or ():
        notes.append(f"suspect from {start:.1f} to {end:.1f} s")
    if {SHORTCUT, CHANCE} & set(detection.doubts) and not {NO_SPEECH, TOO_SHORT} & set(detection.doubts):
        notes.append(f"the model says {detection.decision} but cannot be trusted")
    if detection.doubts:
        notes.append(f"doubts: {', '.join(detection.doubts)}")
    if detection.so_far:
        notes.append(f"so far: {detection.so_far['outcome']}")
    return notes


def _table_row(detection: Detection, options: DetectOptions) -> str:
    name = detection.file if detection.file.isprintable() else ascii(detection.file)
    if notes := _notes(detection):
        name += f"  ({'; '.join(notes)})"
    has_probability = detection.probability is not None and NO_SPEECH not in detection.doubts
    is_pause = detection.decision == SILENT and detection.start is not None
    times = _time_cells(detection, options)
    cells = [
        f"{detection.score:.3f}",
        f"{detection.probability:.4f}" if has_probability else "-",
        SILENT if is_pause else detection.outcome,
        *times,
        name,
    ]
    return align_row(cells, [9, 12, -12, *[8] * len(times), 0])


def _csv_row(answer: Answer) -> str:
    fields = answer.as_dict()
    if detection := answer.detection:
        fields["attacks"] = " ".join(attacks_found(detection)) if detection.outcome == SPOOF else ""
        fields["doubts"] = " ".join(detection.doubts)
        fields["passages"] = "; ".join(f"{start:.1f} to {end:.1f}" for start, end in detection.passages or ())
    else:
        fields["error"] = printable(fields["error"])
    fields["file"] = printable(answer.file)
    return csv_line("" if fields.get(name) is None else str(fields[name]) for name in _CSV_COLUMNS).removesuffix("\n")


def heading(model: ModelCard, options: DetectOptions) -> str:
    if options.form == "json":
        return ""
    return (",".join(_CSV_COLUMNS) if options.form == "csv" else _table_header(model, options)) + "\n"


def row(answer: Answer, options: DetectOptions) -> str:
    """Return the answer's line. The table has none for a file without a detection."""
    if options.form == "table":
        return _table_row(answer.detection, options) + "\n" if answer.detection else ""
    return (_csv_row(answer) if options.form == "csv" else json.dumps(answer.as_dict())) + "\n"


@dataclass
class _Warned:
    """One kind of warning."""

    words: str  # as the first file had it
    is_of_a_file: bool
    files: int = 0
    last_file: str = ""


class Tally:
    """Counts the outcomes, and gives each kind of warning once. Its memory does not grow with the files."""

    def __init__(self, options: DetectOptions) -> None:
        self._options = options
        self._counts: Counter[str] = Counter()
        self._warnings: dict[str, _Warned] = {}
        self._said: set[str] = set()

    @property
    def has_failed(self) -> bool:
        return bool(self._counts[UNREADABLE])

    def add(self, answer: Answer, audio_name: str) -> None:
        """The warnings of a recording start with its `audio_name`."""
        detection = answer.detection
        if answer.error:
            log.error(answer.error)
        if not detection:
            self._counts[UNREADABLE if answer.error else SKIPPED] += 1
            return
        if detection.start is None:
            self._counts[detection.outcome] += 1
        elif answer.file != STANDARD_INPUT:  # the answer will have the warnings that count
            return
        for warning in detection.warnings:
            kind = warning.kind if isinstance(warning, QualityWarning) else warning.removeprefix(audio_name)
            warned = self._warnings.setdefault(kind, _Warned(warning, warning.startswith(audio_name)))
            warned.files += warned.last_file != answer.file
            warned.last_file = answer.file
        if answer.file == STANDARD_INPUT:  # a pipe may stay open for hours
            self._warn()

    def _warn(self) -> None:
        for kind, warned in self._warnings.items():
            if kind not in self._said:
                others = f" The same holds for {plural(warned.files - 1, 'more recording')}."
                log.warning(warned.words + others if warned.is_of_a_file and warned.files > 1 else warned.words)
                self._said.add(kind)

    def finish(self) -> None:
        self._warn()
        if self._options.form != "table" and not self._options.output:
            return
        outcomes = (SPOOF, INCONCLUSIVE, BONAFIDE)
        judged = plural(sum(self._counts[outcome] for outcome in outcomes), "recording")
        parts = [f"# {judged}: " + ", ".join(f"{self._counts[outcome]} {outcome}" for outcome in outcomes)]
        for outcome, words in ((UNREADABLE, "could not be read"), (SKIPPED, "skipped")):
            if self._counts[outcome]:
                parts.append(f"{plural(self._counts[outcome], 'file')} {words}")
        print("; ".join(parts))
