"""Tell which recordings are synthetic or replayed. A folder stands for all its audio, and - for the standard input.

MODEL_DIR is a model directory, or a name that `spoofkit models` lists. Without one, pretrained:default is used, whose
first use downloads 1.3 GB. A higher score means bona fide. On audio unlike its training data, a model can be sure and
wrong.

Example: local/detect.py --report=page.html call.wav recordings/
"""

import os
import re
import sys
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, nullcontext
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from spoofkit.base.console import clear_of_progress, log, progress
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.cli.backlog import ResumableOutput, read_names, read_script
from spoofkit.cli.detect_jobs import STANDARD_INPUT, Answer, DetectOptions, answers_by_file
from spoofkit.cli.detect_rttm import write_rttm
from spoofkit.cli.import_command import WEIGHT_SUFFIXES
from spoofkit.cli.page_file import check_writable
from spoofkit.detection.detector import DEFAULT_MODEL, Detector, load
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import PREFIX

if TYPE_CHECKING:
    from spoofkit.detection.model_card import ModelCard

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


def _open_output(options: DetectOptions, model: "ModelCard") -> ResumableOutput:
    settings = {f"--{name}": getattr(options, name) for name in _OPTIONS_OF_THE_ROWS}
    settings |= {"model": model.sha256, "form": options.form, "--scan": options.scans}
    return ResumableOutput(Path(options.output), settings)


class _Inputs(NamedTuple):
    files: list[str]  # the recordings, of which those of a wav.scp go by their ids
    script: dict[str, AudioSource]
    unscored: list[Answer]  # the rows of all else that was named
    given_as: dict[str, str]  # for the page: the word of the command that stood for each file

    @classmethod
    def of(cls, names: Sequence[str], script: dict[str, AudioSource], options: DetectOptions) -> "_Inputs":
        inputs = cls([], script, [], {})
        for name in names:
            recordings, rows = _list(name, options)
            inputs.files.extend(recordings)
            inputs.unscored.extend(rows)
            if options.report:
                inputs.given_as.update(dict.fromkeys([*recordings, *(answer.file for answer in rows)], name))
        if both := [name for name in inputs.files if name in script]:
            raise SpoofkitError(f"{both[0]} is both a file and an id of {options.files_from}. Judge them in two runs.")
        inputs.files.extend(script)
        return inputs

    def not_yet_in(self, output: ResumableOutput, output_name: str) -> "_Inputs":
        wanted = dict.fromkeys(self.files)
        files = [name for name in wanted if name not in output]
        if len(files) < len(wanted):
            log.info(f"{output_name} has {len(wanted) - len(files)} of the {len(wanted)} recordings already")
        unscored = {answer.file: answer for answer in self.unscored if answer.file not in output}
        return self._replace(files=files, unscored=list(unscored.values()))


def _answers(detector: Detector, inputs: _Inputs, options: DetectOptions) -> Generator[Iterable[Answer], None, None]:
    """Yield the rows of each file."""
    with closing(answers_by_file(detector, options, inputs.files, inputs.script)) as by_file:
        yield from progress(by_file, "scoring", len(inputs.files)) if len(inputs.files) > 1 else by_file
    yield from ([answer] for answer in inputs.unscored)


def _printed(detector: Detector, inputs: _Inputs, options: DetectOptions) -> Generator[Answer, None, None]:
    from spoofkit.cli.detect_output import heading, row  # --help need not wait for NumPy

    print(heading(detector.card, options), end="", flush=True)
    for answer in chain.from_iterable(_answers(detector, inputs, options)):
        with clear_of_progress():
            print(row(answer, options), end="", flush=True)
        yield answer


def _written(
    detector: Detector, inputs: _Inputs, options: DetectOptions, output: ResumableOutput
) -> Generator[Answer, None, None]:
    from spoofkit.cli.detect_output import heading, row

    if _HEADING not in output:
        output.write(_HEADING, heading(detector.card, options))
    for answers in map(list, _answers(detector, inputs.not_yet_in(output, options.output), options)):
        rows = "".join(row(answer, options) for answer in answers)  # a recording's rows are written together
        output.write(answers[0].file, rows, any(answer.error for answer in answers))
        yield from answers


def _detect(options: DetectOptions, *words: str) -> int:
    model, given = _split_off_model(words, bool(options.files_from))
    _check_standard_input(given)
    if STANDARD_INPUT in given and (options.output or options.files_from == STANDARD_INPUT):
        raise SpoofkitError("audio from the standard input cannot be part of a backlog. Save it as a file.")
    listed, script = _read_list(options)
    for flag, path in {"--report": options.report, "--rttm": options.rttm}.items():
        if path:
            check_writable(Path(path), flag)
    detector = load(
        model, options.device, trust_code=options.trust_code, precision=options.precision, workers=options.workers
    )
    from spoofkit.cli.detect_output import Tally

    inputs = _Inputs.of([*given, *listed], script, options)
    tally = Tally(options)
    last_rows = []  # of each recording, without the windows of a scan
    with closing(_open_output(options, detector.card)) if options.output else nullcontext() as output:
        answers = _written(detector, inputs, options, output) if output else _printed(detector, inputs, options)
        with closing(answers):
            for answer in answers:
                with clear_of_progress():
                    tally.add(answer, script[answer.file].location if answer.file in script else answer.file)
                if (options.report or options.rttm) and (not answer.detection or answer.detection.start is None):
                    last_rows.append(answer)
    tally.finish()
    if options.rttm:
        write_rttm(Path(options.rttm), filter(None, (row.detection for row in last_rows)), inputs.files, script)
    if options.report:
        from spoofkit.cli.detect_page import write_page

        write_page(last_rows, inputs.given_as, detector.card, options)
    return int(tally.has_failed or bool(output and output.has_failed))


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "[MODEL_DIR] [FILE...]", DetectOptions, name=name)
