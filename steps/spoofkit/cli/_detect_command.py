"""Judge recordings with a trained model. A folder stands for all the audio in it.

The score is a log-likelihood ratio, and higher means bona fide. A model knows only the conditions and attacks that it
was trained on: on other audio it can be sure and wrong.

Example: local/detect.py egs/mini/exp/fusion call.wav recordings/
"""

import json
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from spoofkit.base._console import clear_of_progress, log, progress
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._program import run_program
from spoofkit.base._text_table import aligned
from spoofkit.cli._detect_jobs import DetectOptions, answers_by_file, detector_of
from spoofkit.systems._detector import Detection, Detector, Doubt


def _files(name: str) -> list[str]:
    if not Path(name).is_dir():
        return [name]
    from spoofkit.audio._finder import list_folder

    listing = list_folder(Path(name))
    if left_out := listing.left_out():
        log.info(left_out)
    if not listing.audio:
        raise SpoofkitError(f"{name} holds no audio files. Check the path.")
    return [str(Path(path)) for path in listing.audio]


def _header(detector: Detector, options: DetectOptions) -> str:
    is_own = detector._model.is_uncalibrated
    decided = "the network's own decision" if is_own else f"decision at dev's threshold, {detector.threshold:.3f}"
    times = "     start       end" if options.scan else ""
    return f"# probability at a prior of {options.prior:g}; {decided}\n#   score  P(bona fide)  decision{times}  file"


def _row(found: Detection) -> str:
    name = found.file if found.file.isprintable() else ascii(found.file)
    cells = [f"{found.score:.3f}", f"{found.probability:.4f}", found.decision]
    times = [] if found.start is None else [f"{found.start:.2f}", f"{found.end:.2f}"]
    return aligned([*cells, *times, name], [9, 12, -8, *[8] * len(times), 0])


def _json(found: Detection, threshold: float) -> str:
    fields = {name: value for name, value in asdict(found).items() if value is not None or name not in ("start", "end")}
    return json.dumps({**fields, "threshold": threshold})


def _detect(options: DetectOptions, model: str, *names: str) -> int:
    detector, files, failures = detector_of(model, options), [], 0
    for name in names:
        try:
            files += _files(name)
        except SpoofkitError as error:
            log.error(error)
            failures += 1
    if not options.json:
        print(_header(detector, options), flush=True)
    said: set[object] = set()
    with closing(answers_by_file(model, options, files)) as by_file:
        for answers in progress(by_file, "judging", len(files)) if len(files) > 1 else by_file:
            for answer in answers:
                with clear_of_progress():
                    if isinstance(answer, SpoofkitError):
                        log.error(answer)
                        failures += 1
                        continue
                    for warning in answer.warnings:  # each stretch would repeat it, with other figures
                        if (gist := (answer.file, warning.kind) if isinstance(warning, Doubt) else warning) not in said:
                            log.warning(warning)
                        said.add(gist)
                    print(_json(answer, detector.threshold) if options.json else _row(answer), flush=True)
    return int(failures > 0)


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "MODEL_DIR FILE...", DetectOptions, name=name)
