"""Judge recordings with a trained model. A folder stands for all the audio in it.

The score is a log-likelihood ratio, and higher means bona fide. A model knows only the conditions and attacks that it
was trained on: on other audio it can be sure and wrong.

Example: local/detect.py egs/mini/exp/fusion call.wav recordings/
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from spoofkit.audio._finder import list_folder
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._options import option
from spoofkit.base._program import run_program
from spoofkit.systems._detector import Detection, load
from spoofkit.systems._run_options import DeviceOptions


@dataclass(frozen=True)
class Options(DeviceOptions):
    json: bool = option(False, "print one JSON object a line")
    prior: float = option(0.5, "the share of bona fide speech that you expect", least=1e-9, most=1 - 1e-9)


def _files(name: str) -> list[str]:
    if not Path(name).is_dir():
        return [name]
    listing = list_folder(Path(name))
    if left_out := listing.left_out():
        log.info(left_out)
    if not listing.audio:
        raise SpoofkitError(f"{name} holds no audio files. Check the path.")
    return [str(Path(path)) for path in listing.audio]


def _row(detection: Detection) -> str:
    name = detection.file if detection.file.isprintable() else ascii(detection.file)
    return f"{detection.score:9.3f}  {detection.probability:12.4f}  {detection.decision:8}  {name}"


def _detect(options: Options, model: str, *names: str) -> int:
    detector, files, failures = load(model, options.device), [], 0
    for name in names:
        try:
            files += _files(name)
        except SpoofkitError as error:
            log.error(error)
            failures += 1
    if not options.json:
        print(f"# probability at a prior of {options.prior:g}; decision at dev's threshold, {detector.threshold:.3f}")
        print("#   score  P(bona fide)  decision  file", flush=True)
    for file in files:
        try:
            detection = detector.detect(file, options.prior)
        except SpoofkitError as error:
            log.error(error if file in str(error) else f"{file}: {error}")
            failures += 1
            continue
        for warning in detection.warnings:
            log.warning(warning)
        print(
            json.dumps({**asdict(detection), "threshold": detector.threshold}) if options.json else _row(detection),
            flush=True,
        )
    return int(failures > 0)


def main(name: str = "") -> None:
    doc = __doc__.replace("local/detect.py", name) if name else __doc__
    run_program(_detect, doc, "MODEL_DIR FILE...", Options, name=name)
