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
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path

from spoofkit.base.console import clear_of_progress, log, progress
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.cli.backlog import ResumableOutput, read_names, read_script
from spoofkit.cli.detect_jobs import STANDARD_INPUT, Answer, DetectOptions, answers_by_file
from spoofkit.cli.import_command import WEIGHT_SUFFIXES
from spoofkit.cli.page_file import check_page_file
from spoofkit.detection.detector import DEFAULT_MODEL, load
from spoofkit.detection.model_card import ModelCard
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import PREFIX

_OPTIONS_OF_THE_ROWS = ("prior", "threshold", "window", "hop", "channel", "format", "rate", "precision")
_HEADING = ""  # no recording has this name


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


def _split_off_model(words: Sequence[str], has_list: bool) -> tuple[str, Sequence[str]]:
    """The first word is the model, unless it is audio, or a folder that is no model directory."""
    if not words and not has_list:
        raise SpoofkitError("expected [MODEL_DIR] FILE..., but got 0 arguments. Name the recordings, or see --help.")
    if not words:
        return DEFAULT_MODEL, []
    first, *others = words
    has_others = bool(others) or has_list
    path = Path(first)
    model = ModelDir(path)
    is_model = first.startswith(PREFIX) and not path.exists()
    if path.is_dir():
        is_model = model.looks_like_one()
    elif not path.exists() and first != STANDARD_INPUT:  # a misspelt model must not start a download
        is_model = is_model or (has_others and not re.fullmatch(r"\.[A-Za-z]\w{1,3}|\.3gp", path.suffix))
    elif first != STANDARD_INPUT and path.suffix in WEIGHT_SUFFIXES:
        raise SpoofkitError(f"{first} is a file of weights. Run `spoofkit import {first} MODEL_DIR`, and name that.")
    if is_model and not has_others:
        raise SpoofkitError(f"{first} is a model. Name the recordings after it.")
    if not is_model and not has_others and first != STANDARD_INPUT and not path.exists():
        raise SpoofkitError(f"there is no {first}. Check the path.")
    return (first, others) if is_model else (DEFAULT_MODEL, words)


def _check_standard_input(names: Sequence[str]) -> None:
    is_piped = sys.stdin and not sys.stdin.isatty()
    if names.count(STANDARD_INPUT) > 1 or (STANDARD_INPUT in names and not is_piped):
        raise SpoofkitError("- is the standard input, which can be read once. Pipe the audio to it, and name it once.")


def _read_list(options: DetectOptions) -> tuple[list[str], dict[str, AudioSource]]:
    """Return the names of --files-from, or else the entries of its wav.scp."""
    if not options.files_from:
        return [], {}
    path = Path(options.files_from)
    names, script = ([], read_script(path)) if path.suffix == ".scp" else (read_names(path), {})
    if not names and not script:
        raise SpoofkitError(f"{path} names no recordings. Check the list.")
    return [f"./{name}" if name == STANDARD_INPUT else name for name in names], script


def _open_output(options: DetectOptions, model: ModelCard) -> ResumableOutput:
    settings = {f"--{name}": getattr(options, name) for name in _OPTIONS_OF_THE_ROWS}
    settings |= {"model": model.sha256, "form": options.form, "--scan": options.scans}
    return ResumableOutput(Path(options.output), settings)


def _detect(options: DetectOptions, *words: str) -> int:
    model, given = _split_off_model(words, bool(options.files_from))
    _check_standard_input(given)
    if STANDARD_INPUT in given and (options.output or options.files_from == STANDARD_INPUT):
        raise SpoofkitError("audio from the standard input cannot be part of a backlog. Save it as a file.")
    listed, script = _read_list(options)
    if options.report:
        check_page_file(Path(options.report))
    detector = load(
        model, options.device, trust_code=options.trust_code, precision=options.precision, workers=options.nj or None
    )
    from spoofkit.cli.detect_output import Tally, heading, row  # --help need not wait for NumPy

    files = []
    unscored = []
    given_as: dict[str, str] = {}
    for name in (*given, *listed):
        recordings, rows = _list(name, options)
        files += recordings
        unscored += rows
        if options.report:
            given_as |= dict.fromkeys([*recordings, *(answer.file for answer in rows)], name)
    if both := [name for name in files if name in script]:
        raise SpoofkitError(f"{both[0]} is both a file and an id of {options.files_from}. Judge them in two runs.")
    files += script

    with ExitStack() as stack:
        output = stack.enter_context(closing(_open_output(options, detector.card))) if options.output else None
        if output:
            files = list(dict.fromkeys(files))
            wanted = len(files)
            files = [name for name in files if name not in output]
            unscored = list({answer.file: answer for answer in unscored if answer.file not in output}.values())
            if len(files) < wanted:
                log.info(f"{options.output} has {wanted - len(files)} of the {wanted} recordings already")
            if _HEADING not in output:
                output.write(_HEADING, heading(detector.card, options))
        else:
            print(heading(detector.card, options), end="", flush=True)

        tally = Tally(options)
        for_the_page = []
        by_file = stack.enter_context(closing(answers_by_file(detector, options, files, script)))
        tracked = progress(by_file, "scoring", len(files)) if len(files) > 1 else by_file
        for answers in chain(tracked, ([answer] for answer in unscored)):
            if output:  # a recording's rows are written together
                answers = list(answers)
                rows_text = "".join(row(answer, options) for answer in answers)
                output.write(answers[0].file, rows_text, any(answer.error for answer in answers))
            for answer in answers:
                with clear_of_progress():
                    if not output:
                        print(row(answer, options), end="", flush=True)
                    tally.add(answer, script[answer.file].location if answer.file in script else answer.file)
                if options.report and (answer.entry or not answer.detection):
                    for_the_page.append(answer)
    tally.finish()
    if options.report:
        from spoofkit.cli.detect_page import write_page

        write_page(for_the_page, given_as, detector.card, options)
    return int(tally.has_failed or bool(output and output.has_failed))


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "[MODEL_DIR] [FILE...]", DetectOptions, name=name)
