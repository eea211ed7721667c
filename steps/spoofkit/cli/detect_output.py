"""What `detect` prints: a table, JSON or CSV, and then each kind of warning once."""

import json
from collections import Counter
from typing import Any

from spoofkit.base.console import log
from spoofkit.base.errors import QualityWarning, plural
from spoofkit.base.text_table import align_row
from spoofkit.cli.detect_jobs import STANDARD_INPUT, Answer, DetectOptions
from spoofkit.report.markup import csv_line
from spoofkit.report.model_card import ATTACK_WORDS
from spoofkit.report.recording_entries import printable, reasons_to_doubt
from spoofkit.systems.detection import (
    BONAFIDE,
    CHANCE,
    INCONCLUSIVE,
    NO_SPEECH,
    SHORTCUT,
    SILENT,
    SPOOF,
    TOO_SHORT,
    UNCALIBRATED,
    Detection,
    attacks_found,
)
from spoofkit.systems.detector import Detector
from spoofkit.systems.model_metadata import ModelKind

_CSV_COLUMNS = (
    *("file", "outcome", "attacks", "score", "probability", "threshold", "decision", "doubts", "speech_seconds"),
    *("channel", "start", "end", "passages", "error", "audio_sha256", "model_sha256"),
)
_FINDING_WORDS = {"synthetic": "synthetic", "replay": "replayed"}


def _decision_rule(detector: Detector, options: DetectOptions) -> str:
    directory = detector._model.directory
    if options.threshold is not None:
        return f"decision at your threshold, {options.threshold:g}"
    if directory.kind is ModelKind.AND_FUSION:
        return "a recording must pass every member"
    if directory.decides_uncalibrated:
        return "the network's own decision"
    return f"decision at the model's threshold, {detector.threshold:.3f}"


def _table_header(detector: Detector, options: DetectOptions) -> str:
    model = detector._model
    purpose = " and ".join(words for kind, words in ATTACK_WORDS.items() if kind in model.attack_types)
    purpose += "".join(f", not for {words}" for kind, words in ATTACK_WORDS.items() if kind not in model.attack_types)
    probability = f"probability at a prior of {options.prior:g}" if model.is_calibrated else "not calibrated"
    times = "     start       end" if options.scans else ""
    return (
        f"# for {purpose}; {probability}; {_decision_rule(detector, options)}\n"
        f"#   score  P(bona fide)  outcome     {times}  file"
    )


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
        notes.append(f"rejected by {' and '.join(detection.rejected_by)}")
    for start, end in detection.passages or ():
        notes.append(f"suspect from {start:.1f} to {end:.1f} s")
    if {SHORTCUT, CHANCE} & set(detection.doubts) and not {NO_SPEECH, TOO_SHORT} & set(detection.doubts):
        notes.append(f"the model says {detection.decision} but cannot be trusted")
    if doubts := reasons_to_doubt(detection):
        notes.append(f"doubts: {', '.join(doubts)}")
    return notes


def _table_row(detection: Detection, options: DetectOptions) -> str:
    name = detection.file if detection.file.isprintable() else ascii(detection.file)
    if notes := _notes(detection):
        name += f"  ({'; '.join(notes)})"
    has_probability = not {UNCALIBRATED, NO_SPEECH} & set(detection.doubts)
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
    fields: dict[str, Any] = {"outcome": "unreadable", "error": printable(str(answer.error))}
    if detection := answer.detection:
        fields = detection.as_dict()
        fields["attacks"] = " ".join(attacks_found(detection)) if detection.outcome == SPOOF else ""
        fields["doubts"] = " ".join(reasons_to_doubt(detection))
        fields["passages"] = "; ".join(f"{start:.1f} to {end:.1f}" for start, end in detection.passages or ())
        if UNCALIBRATED in detection.doubts:
            fields["probability"] = None
    fields["file"] = printable(answer.file)
    return csv_line("" if fields.get(name) is None else str(fields[name]) for name in _CSV_COLUMNS).removesuffix("\n")


class Output:
    def __init__(self, detector: Detector, options: DetectOptions) -> None:
        self._options = options
        self._counts: Counter[str] = Counter()
        self._counts_windows = options.scan and not (options.verdict or options.report)
        self._warnings: dict[str, tuple[str, set[str]]] = {}  # by kind: the first, and the files that had it
        self._said: set[str] = set()
        if options.csv:
            print(",".join(_CSV_COLUMNS), flush=True)
        elif not options.json:
            print(_table_header(detector, options), flush=True)

    def add(self, answer: Answer) -> None:
        detection = answer.detection
        if self._options.csv:
            print(_csv_row(answer), flush=True)
        if not detection:
            log.error(answer.error)
            self._counts["unreadable"] += 1
            return
        if self._options.json:
            print(json.dumps(detection.as_dict()), flush=True)
        elif not self._options.csv:
            print(_table_row(detection, self._options), flush=True)
        if self._counts_windows or detection.start is None:
            self._counts[detection.outcome] += 1
        for warning in detection.warnings:
            kind = warning.kind if isinstance(warning, QualityWarning) else warning.removeprefix(detection.file)
            self._warnings.setdefault(kind, (warning, set()))[1].add(detection.file)
        if answer.file == STANDARD_INPUT:  # a pipe may stay open for hours
            self._warn()

    def _warn(self) -> None:
        for kind, (warning, files) in self._warnings.items():
            if kind not in self._said:
                is_of_a_file = warning.startswith(tuple(files))
                others = f" The same holds for {plural(len(files) - 1, 'more recording')}."
                log.warning(warning + others if is_of_a_file and len(files) > 1 else warning)
                self._said.add(kind)

    def finish(self) -> None:
        self._warn()
        if self._options.json or self._options.csv:
            return
        unreadable = self._counts.pop("unreadable", 0)
        counts = ", ".join(f"{self._counts[outcome]} {outcome}" for outcome in (SPOOF, INCONCLUSIVE, BONAFIDE))
        judged = plural(self._counts.total(), "window" if self._counts_windows else "recording")
        print(f"# {judged}: {counts}" + (f"; {plural(unreadable, 'file')} could not be read" if unreadable else ""))
