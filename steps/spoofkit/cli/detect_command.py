"""Score recordings with a trained model. A folder stands for all the audio in it, and - for the standard input.

The score is a log-likelihood ratio, and higher means bona fide. A model knows only the conditions and attacks that it
was trained on: on other audio it can be sure and wrong.

MODEL_DIR may be a pretrained model; `spoofkit models` lists them.

Example: local/detect.py pretrained:rawnet_lrpd call.wav recordings/
"""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from spoofkit.base.console import clear_of_progress, log, progress
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import QualityWarning, SpoofkitError
from spoofkit.base.text_table import align_row
from spoofkit.base.version import version
from spoofkit.cli.detect_jobs import STANDARD_INPUT, DetectionRecord, DetectOptions, load_detector, records_by_file
from spoofkit.systems.detection import Detection
from spoofkit.systems.detector import Detector
from spoofkit.systems.model_metadata import ModelKind


def _files(name: str, options: DetectOptions) -> list[str]:
    if name == STANDARD_INPUT or not os.path.isdir(name):
        return [name]
    from spoofkit.audio.discovery import list_folder

    listing = list_folder(Path(name))
    if options.format:  # nothing tells samples without a header from any other file
        raise SpoofkitError(f"{name} is a folder. With --format, name the files themselves.")
    if left_out := listing.left_out():
        log.info(left_out)
    if not listing.audio:
        raise SpoofkitError(f"{name} holds no audio files. Check the path.")
    return [str(Path(path)) for path in listing.audio]


_ATTACKS = {"replay": "replayed speech", "synthetic": "synthetic speech"}


def _decision_rule(detector: Detector, options: DetectOptions) -> str:
    directory = detector._model.directory
    if options.threshold is not None:
        return f"decision at your threshold, {options.threshold:g}"
    if directory.kind is ModelKind.AND_FUSION:
        return "a recording must pass every member"
    if directory.decides_uncalibrated:
        return "the network's own decision"
    return f"decision at the model's threshold, {detector.threshold:.3f}"


def _header(detector: Detector, options: DetectOptions) -> str:
    attack_types = detector._model.attack_types
    purpose = " and ".join(words for kind, words in _ATTACKS.items() if kind in attack_types)
    purpose += "".join(f", not for {words}" for kind, words in _ATTACKS.items() if kind not in attack_types)
    times = "     start       end" if options.scans else ""
    return (
        f"# for {purpose}; probability at a prior of {options.prior:g}; {_decision_rule(detector, options)}\n"
        f"#   score  P(bona fide)  decision{times}  file"
    )


def _time_cells(detection: Detection) -> list[str]:
    if detection.passages is not None:
        return ["verdict", ""]
    if detection.start is None:
        return []
    return [f"{detection.start:.2f}", f"{detection.end:.2f}"]


def _row(record: DetectionRecord) -> str:
    detection = record.detection
    notes = []
    if record.channel is not None:
        notes.append(f"channel {record.channel}")
    if detection.rejected_by:
        notes.append(f"rejected by {' and '.join(detection.rejected_by)}")
    for start, end in detection.passages or ():
        notes.append(f"suspect from {start:.1f} to {end:.1f} s")

    name = detection.file if detection.file.isprintable() else ascii(detection.file)
    if notes:
        name += f"  ({'; '.join(notes)})"
    times = _time_cells(detection)
    cells = [f"{detection.score:.3f}", f"{detection.probability:.4f}", detection.decision, *times, name]
    return align_row(cells, [9, 12, -8, *[8] * len(times), 0])


def _model_fields(detector: Detector, options: DetectOptions) -> dict[str, Any]:
    return {
        "threshold": detector.threshold if options.threshold is None else options.threshold,
        "attack_types": sorted(detector._model.attack_types),
        "version": version(),
        "model_sha256": detector._model.directory.digest(),
    }


def _json(model_fields: dict[str, Any], record: DetectionRecord) -> str:
    fields = asdict(record.detection) | {"channel": record.channel, **model_fields, "audio_sha256": record.audio_sha256}
    if record.detection.passages is not None:  # a verdict's score has its threshold taken off already
        fields["threshold"] = 0.0
    for name in ("start", "end", "passages", "channel"):
        if fields[name] is None:
            del fields[name]
    return json.dumps(fields)


def _warn_of_new(record: DetectionRecord, seen: set[object]) -> None:
    """Print the warnings that are not in `seen`. Each window would repeat one about the audio, with other figures."""
    file = record.detection.file
    for warning in record.detection.warnings:
        key: object = warning
        if isinstance(warning, QualityWarning) and warning.startswith(file):
            key = (file, record.channel, warning.kind)
        if key not in seen:
            log.warning(warning)
            seen.add(key)


def _check_standard_input(names: Sequence[str]) -> None:
    is_piped = sys.stdin and not sys.stdin.isatty()
    if names.count(STANDARD_INPUT) > 1 or (STANDARD_INPUT in names and not is_piped):
        raise SpoofkitError("- is the standard input, which can be read once. Pipe the audio to it, and name it once.")


def _detect(options: DetectOptions, model: str, *names: str) -> int:
    _check_standard_input(names)
    detector = load_detector(model, options)
    files = []
    has_failed = False
    for name in names:
        try:
            files += _files(name, options)
        except SpoofkitError as error:
            log.error(error)
            has_failed = True

    if options.json:
        as_line = partial(_json, _model_fields(detector, options))
    else:
        print(_header(detector, options), flush=True)
        as_line = partial(_row)
    seen_warnings: set[object] = set()
    with closing(records_by_file(model, options, files)) as by_file:
        tracked = progress(by_file, "scoring", len(files)) if len(files) > 1 else by_file
        for record in chain.from_iterable(tracked):
            with clear_of_progress():
                if isinstance(record, SpoofkitError):
                    log.error(record)
                    has_failed = True
                else:
                    _warn_of_new(record, seen_warnings)
                    print(as_line(record), flush=True)
    return int(has_failed)


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "MODEL_DIR FILE...", DetectOptions, name=name)
