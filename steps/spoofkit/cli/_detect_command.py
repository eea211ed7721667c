"""Judge recordings with a trained model. A folder stands for all the audio in it, and - for the standard input.

The score is a log-likelihood ratio, and higher means bona fide. A model knows only the conditions and attacks that it
was trained on: on other audio it can be sure and wrong.

MODEL_DIR may be a released model; `spoofkit models` lists them.

Example: local/detect.py pretrained:rawnet_lrpd call.wav recordings/
"""

import json
import os
import sys
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from spoofkit.audio._bytes import Doubt
from spoofkit.base._console import clear_of_progress, log, progress
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._program import run_program
from spoofkit.base._text_table import aligned
from spoofkit.base._version import version
from spoofkit.cli._detect_jobs import STANDARD_INPUT, Answer, DetectOptions, answers_by_file, detector_of
from spoofkit.systems._detector import Detector
from spoofkit.systems._store import model_digest


def _files(name: str, options: DetectOptions) -> list[str]:
    if name == STANDARD_INPUT or not os.path.isdir(name):
        return [name]
    from spoofkit.audio._finder import list_folder

    listing = list_folder(Path(name))
    if options.format:  # nothing tells samples without a header from any other file
        raise SpoofkitError(f"{name} is a folder. With --format, name the files themselves.")
    if left_out := listing.left_out():
        log.info(left_out)
    if not listing.audio:
        raise SpoofkitError(f"{name} holds no audio files. Check the path.")
    return [str(Path(path)) for path in listing.audio]


_ATTACKS = {"replay": "replayed speech", "synthetic": "synthetic speech"}


def _header(detector: Detector, options: DetectOptions) -> str:
    model, times = detector._model, "     start       end" if options.scans else ""
    decided = f"decision at the model's threshold, {detector.threshold:.3f}"
    decided = "the network's own decision" if model.is_uncalibrated else decided
    decided = "a recording must pass every member" if getattr(model, "needs_all", False) else decided
    decided = decided if options.threshold is None else f"decision at your threshold, {options.threshold:g}"
    known = " and ".join(words for kind, words in _ATTACKS.items() if kind in model.attack_types)
    others = "".join(f", not for {words}" for kind, words in _ATTACKS.items() if kind not in model.attack_types)
    lines = f"# for {known}{others}; probability at a prior of {options.prior:g}; {decided}"
    return f"{lines}\n#   score  P(bona fide)  decision{times}  file"


def _row(answer: Answer) -> str:
    found = answer.found
    name = found.file if found.file.isprintable() else ascii(found.file)
    cells = [f"{found.score:.3f}", f"{found.probability:.4f}", found.decision]
    times = [] if found.start is None else [f"{found.start:.2f}", f"{found.end:.2f}"]
    notes = [f"channel {answer.channel}"] * (answer.channel is not None)
    notes += [f"rejected by {' and '.join(found.rejected_by)}"] * bool(found.rejected_by)
    if found.passages is not None:
        times = ["verdict", ""]
        notes += (f"suspect from {start:.1f} to {end:.1f} s" for start, end in found.passages)
    return aligned([*cells, *times, name + f"  ({'; '.join(notes)})" * bool(notes)], [9, 12, -8, *[8] * len(times), 0])


def _model_facts(detector: Detector, options: DetectOptions) -> dict[str, Any]:
    return {
        "threshold": detector.threshold if options.threshold is None else options.threshold,
        "attack_types": sorted(detector._model.attack_types),
        "version": version(),
        "model_sha256": model_digest(detector._model.folder),
    }


def _json(model_facts: dict[str, Any], answer: Answer) -> str:
    fields = asdict(answer.found) | {"channel": answer.channel, **model_facts, "audio_sha256": answer.audio_sha256}
    fields |= {} if answer.found.passages is None else {"threshold": 0.0}
    absent = {name for name in ("start", "end", "passages", "channel") if fields[name] is None}
    return json.dumps({name: value for name, value in fields.items() if name not in absent})


def _gist(warning: str, answer: Answer) -> object:
    """Each stretch would repeat a doubt about the sound, with other figures."""
    is_of_sound = isinstance(warning, Doubt) and warning.startswith(answer.found.file)
    return (answer.found.file, answer.channel, getattr(warning, "kind", "")) if is_of_sound else warning


def _detect(options: DetectOptions, model: str, *names: str) -> int:
    if names.count(STANDARD_INPUT) > 1 or (STANDARD_INPUT in names and (not sys.stdin or sys.stdin.isatty())):
        raise SpoofkitError("- is the standard input, which can be read once. Pipe the audio to it, and name it once.")
    detector, files, failures = detector_of(model, options), [], 0
    for name in names:
        try:
            files += _files(name, options)
        except SpoofkitError as error:
            log.error(error)
            failures += 1
    if options.json:
        as_line = partial(_json, _model_facts(detector, options))
    else:
        print(_header(detector, options), flush=True)
        as_line = partial(_row)
    said: set[object] = set()
    with closing(answers_by_file(model, options, files)) as by_file:
        for answers in progress(by_file, "judging", len(files)) if len(files) > 1 else by_file:
            for answer in answers:
                with clear_of_progress():
                    if isinstance(answer, SpoofkitError):
                        log.error(answer)
                        failures += 1
                        continue
                    for warning in answer.found.warnings:
                        if (gist := _gist(warning, answer)) not in said:
                            log.warning(warning)
                        said.add(gist)
                    print(as_line(answer), flush=True)
    return int(failures > 0)


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "MODEL_DIR FILE...", DetectOptions, name=name)
