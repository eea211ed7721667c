"""Tell which recordings are synthetic or replayed. A folder stands for all its audio, and - for the standard input.

MODEL_DIR is a model directory, or a name that `spoofkit models` lists. Without one, pretrained:default is used, whose
first use downloads 1.3 GB. A higher score means bona fide. On audio unlike its training data, a model can be sure and
wrong.

Example: local/detect.py --report=page.html call.wav recordings/
"""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from spoofkit.base.console import clear_of_progress, log, progress
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.cli.detect_jobs import STANDARD_INPUT, Answer, DetectOptions, answers_by_file
from spoofkit.cli.import_command import WEIGHT_SUFFIXES
from spoofkit.cli.page_file import check_page_file
from spoofkit.detection.detector import DEFAULT_MODEL, load
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import PREFIX


def _list(name: str, options: DetectOptions) -> tuple[list[str], list[Answer]]:
    """Return the recordings that a name stands for, and a row for all else that it stands for."""
    if name == STANDARD_INPUT or not os.path.isdir(name):
        return [name], []
    from spoofkit.audio.discovery import list_folder

    try:
        if options.format:  # nothing tells samples without a header from any other file
            raise SpoofkitError(f"{name} is a folder. With --format, name the files themselves.")
        listing = list_folder(Path(name))
    except SpoofkitError as error:
        return [], [Answer(name, error=error)]
    if left_out := listing.left_out():
        log.info(left_out)
    rows = [Answer(str(Path(path)), why_skipped=reason) for path, reason in listing.skipped().items()]
    if not listing.audio:
        rows.append(Answer(name, error=SpoofkitError(f"{name} holds no audio files. Check the path.")))
    return [str(Path(path)) for path in listing.audio], rows


def _split_off_model(words: Sequence[str]) -> tuple[str, Sequence[str]]:
    """The first word is the model, unless it is audio, or a folder that is no model directory."""
    first, *others = words
    path = Path(first)
    model = ModelDir(path)
    is_model = first.startswith(PREFIX) and not path.exists()
    if path.is_dir():
        is_model = model.looks_like_one()
    elif not path.exists() and first != STANDARD_INPUT:  # a misspelt model must not start a download
        is_model = is_model or (bool(others) and not re.fullmatch(r"\.[A-Za-z]\w{1,3}|\.3gp", path.suffix))
    elif first != STANDARD_INPUT and path.suffix in WEIGHT_SUFFIXES:
        raise SpoofkitError(f"{first} is a file of weights. Run `spoofkit import {first} MODEL_DIR`, and name that.")
    if is_model and not others:
        raise SpoofkitError(f"{first} is a model. Name the recordings after it.")
    if not is_model and not others and first != STANDARD_INPUT and not path.exists():
        raise SpoofkitError(f"there is no {first}. Check the path.")
    return (first, others) if is_model else (DEFAULT_MODEL, words)


def _check_standard_input(names: Sequence[str]) -> None:
    is_piped = sys.stdin and not sys.stdin.isatty()
    if names.count(STANDARD_INPUT) > 1 or (STANDARD_INPUT in names and not is_piped):
        raise SpoofkitError("- is the standard input, which can be read once. Pipe the audio to it, and name it once.")


def _detect(options: DetectOptions, *words: str) -> int:
    model, names = _split_off_model(words)
    _check_standard_input(names)
    if options.report:
        check_page_file(Path(options.report))
    detector = load(
        model, options.device, trust_code=options.trust_code, precision=options.precision, workers=options.nj or None
    )
    from spoofkit.cli.detect_output import Output  # --help need not wait for NumPy

    files = []
    unscored = []
    given_as: dict[str, str] = {}
    for name in names:
        recordings, rows = _list(name, options)
        files += recordings
        unscored += rows
        given_as |= dict.fromkeys([*recordings, *(row.file for row in rows)], name)
    output = Output(detector.card, options)
    for_the_page = []
    has_failed = False
    with closing(answers_by_file(detector, options, files)) as by_file:
        tracked = progress(by_file, "scoring", len(files)) if len(files) > 1 else by_file
        for answer in chain(chain.from_iterable(tracked), unscored):
            with clear_of_progress():
                output.add(answer)
            has_failed = has_failed or bool(answer.error)
            if options.report and (answer.entry or not answer.detection):
                for_the_page.append(answer)
    output.finish()
    if options.report:
        from spoofkit.cli.detect_page import write_page

        write_page(for_the_page, given_as, detector.card, options)
    return int(has_failed)


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "[MODEL_DIR] FILE...", DetectOptions, name=name)
