"""Judge recordings with a trained model. A folder stands for all the audio in it.

The score is a log-likelihood ratio, and higher means bona fide. A model knows only the conditions and attacks that it
was trained on: on other audio it can be sure and wrong.

MODEL_DIR may be a released model; `spoofkit models` lists them.

Example: local/detect.py pretrained:rawnet_lrpd call.wav recordings/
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


_ATTACKS = {"replay": "replayed speech", "synthetic": "synthetic speech"}


def _header(detector: Detector, options: DetectOptions) -> str:
    model, times = detector._model, "     start       end" if options.scan else ""
    decided = f"decision at the model's threshold, {detector.threshold:.3f}"
    decided = "the network's own decision" if model.is_uncalibrated else decided
    decided = "a recording must pass every member" if getattr(model, "needs_all", False) else decided
    decided = decided if options.threshold is None else f"decision at your threshold, {options.threshold:g}"
    known = " and ".join(words for kind, words in _ATTACKS.items() if kind in model.attack_types)
    others = "".join(f", not for {words}" for kind, words in _ATTACKS.items() if kind not in model.attack_types)
    lines = f"# for {known}{others}; probability at a prior of {options.prior:g}; {decided}"
    return f"{lines}\n#   score  P(bona fide)  decision{times}  file"


def _row(found: Detection) -> str:
    name = found.file if found.file.isprintable() else ascii(found.file)
    cells = [f"{found.score:.3f}", f"{found.probability:.4f}", found.decision]
    times = [] if found.start is None else [f"{found.start:.2f}", f"{found.end:.2f}"]
    reason = f"  (rejected by {' and '.join(found.rejected_by)})" if found.rejected_by else ""
    return aligned([*cells, *times, name + reason], [9, 12, -8, *[8] * len(times), 0])


def _json(found: Detection, detector: Detector, options: DetectOptions) -> str:
    threshold = detector.threshold if options.threshold is None else options.threshold
    fields = {name: value for name, value in asdict(found).items() if value is not None or name not in ("start", "end")}
    return json.dumps({**fields, "threshold": threshold, "attack_types": sorted(detector._model.attack_types)})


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
                    print(_json(answer, detector, options) if options.json else _row(answer), flush=True)
    return int(failures > 0)


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "MODEL_DIR FILE...", DetectOptions, name=name)
