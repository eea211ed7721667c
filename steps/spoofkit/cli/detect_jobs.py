"""Scoring a list of files, in this process or in several, with the answers in the order of the list."""

import os
import re
import signal
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.base.options import option
from spoofkit.base.runtime_tuning import keep_freed_memory
from spoofkit.detection.answer import SKIPPED, UNREADABLE, Detection
from spoofkit.detection.detector import Detector, load
from spoofkit.detection.request import MIN_HOP_SECONDS, WINDOW_SECONDS
from spoofkit.models.run_options import ModelOptions

if TYPE_CHECKING:
    from spoofkit.detection.entries import RecordingEntry

STANDARD_INPUT = "-"
_EACH = "each"


class Answer(NamedTuple):
    """One row of the output: a detection, or else the reason why there is none."""

    file: str
    detection: Detection | None = None
    error: SpoofkitError | None = None
    entry: "RecordingEntry | None" = None  # for the page, with the last row of a recording
    why_skipped: str = ""

    def as_dict(self) -> dict[str, Any]:
        if self.detection:
            return self.detection.as_dict()
        if self.error:
            return {"file": self.file, "outcome": UNREADABLE, "error": str(self.error), "code": self.error.code}
        return {"file": self.file, "outcome": SKIPPED, "error": self.why_skipped, "code": None}


@dataclass(frozen=True)
class DetectOptions(ModelOptions):
    HEADINGS = {
        "json": "The output",
        "prior": "The decision",
        "scan": "Scanning a long recording",
        "channel": "The input",
    }

    json: bool = option(False, "print one JSON object a line")
    csv: bool = option(False, "print a table for a spreadsheet")
    report: str = option("", "also write this HTML page, for a reader who knows none of our terms")
    listen: bool = option(False, "with --report: put the audio into the page; otherwise it links to the files")
    prior: float = option(0.5, "the share of bona fide speech that you expect", least=1e-9, most=1 - 1e-9)
    threshold: float | None = option(None, "the score above which a recording passes; the default is the model's")
    scan: bool = option(False, "print each window of a recording as it is scored, before the answer")
    window: float = option(WINDOW_SECONDS, "with --scan: the length of a window, in seconds", least=0.1, most=3600)
    hop: float = option(0.0, "with --scan: seconds from one window to the next; 0 is half the window", least=0)
    verdict: bool = option(False, "the same as --scan")
    channel: str = option("", "judge only this channel, from 0, or `each` in its own row; by default the worst decides")
    format: str = option(
        "", "of samples without a header: mulaw, alaw, s16le, s16be, u8, s24le, s32le, f32le, gsm or g722"
    )
    rate: int = option(0, "with --format: their rate, in Hz", least=0)
    nj: int = option(0, "files scored at once, with one thread each; 0 is one file, with all the threads", least=0)

    @property
    def scans(self) -> bool:
        return self.scan or self.verdict

    def __post_init__(self) -> None:
        if not re.fullmatch(f"[0-9]{{0,9}}|{_EACH}", self.channel):
            raise SpoofkitError(f"--channel must be a number from 0, or {_EACH}, not {self.channel!r}.")
        if self.json and self.csv:
            raise SpoofkitError("the output is either --json or --csv. Give one.")
        if self.listen and not self.report:
            raise SpoofkitError("--listen puts the audio into the page of --report. Give --report=PAGE.html too.")
        if self.report and not self.report.lower().endswith((".html", ".htm")):
            raise SpoofkitError(f"--report names the page to write, and {self.report} is none. End the name in .html.")
        if 0 < self.hop < MIN_HOP_SECONDS:
            raise SpoofkitError(f"--hop must be at least {MIN_HOP_SECONDS} s, which is one frame. Lengthen it.")
        if not self.scans and (self.hop or self.window != WINDOW_SECONDS):
            raise SpoofkitError("--window and --hop shape the rows of --scan, and never the answer. Give --scan too.")
        if self.hop > self.window:
            raise SpoofkitError("--hop is longer than --window, so some of the audio would go unscored. Shorten it.")


@cache
def load_detector(model: str, options: DetectOptions) -> Detector:
    if options.nj:  # the libraries read these when they are imported, which is by loading
        os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return load(model, options.device, trust_code=options.trust_code)


def _detect_channel(detector: Detector, audio: Any, options: DetectOptions, channel: int | None) -> Iterator[Answer]:
    asked: dict[str, Any] = {"prior": options.prior, "threshold": options.threshold, "channel": channel}
    if options.scans:
        detections = detector.scan(audio, window=options.window, hop=options.hop or None, verdict=True, **asked)
    else:
        detections = iter([detector.detect(audio, **asked)])
    for detection in detections:
        entry = None
        if options.report and detection.start is None:
            from spoofkit.detection.entries import as_data_url, recording_entry

            entry = recording_entry(detection, audio)
            entry.audio_url = as_data_url(audio, detection.channel) if options.listen else ""
        yield Answer(audio.name, detection, entry=entry)


def _detect_file(model: str, options: DetectOptions, file: str) -> Iterator[Answer]:
    """The channels of a scan take turns, so that none of them waits for the end of a pipe."""
    from spoofkit.audio.input import AudioInput

    def failure(error: SpoofkitError) -> Answer:
        is_named = isinstance(error, UnreadableAudio) or file in str(error)
        return Answer(file, error=error if is_named else SpoofkitError(f"{file}: {error}", code=error.code))

    def of_channel(channel: int | None) -> Iterator[Answer]:
        try:
            yield from _detect_channel(load_detector(model, options), audio, options, channel)
        except SpoofkitError as error:
            yield failure(error)

    given = sys.stdin.buffer if file == STANDARD_INPUT else file
    try:
        audio = AudioInput(given, options.rate or None, options.format or None, name=file)
        one = [int(options.channel) if options.channel.isdecimal() else None]
        channels = range(audio.count_channels()) if options.channel == _EACH else one
    except SpoofkitError as error:
        yield failure(error)
        return
    for answers in zip_longest(*map(of_channel, channels)):
        yield from filter(None, answers)


def _detect_file_to_list(model: str, options: DetectOptions, file: str) -> list[Answer]:
    return list(_detect_file(model, options, file))


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent alone answers an interrupt
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    keep_freed_memory()


def answers_by_file(
    model: str, options: DetectOptions, files: Sequence[str]
) -> Generator[Iterable[Answer], None, None]:
    if min(options.nj, len(files)) < 2 or STANDARD_INPUT in files:
        yield from map(partial(_detect_file, model, options), files)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    # A forked worker has the loaded model already. CUDA and macOS do not survive a fork.
    may_use_gpu = "torch" in sys.modules and options.device != "cpu" and sys.modules["torch"].cuda.is_available()
    context = multiprocessing.get_context("fork" if sys.platform == "linux" and not may_use_gpu else "spawn")
    with ProcessPoolExecutor(min(options.nj, len(files)), context, _start_worker) as pool:
        try:
            yield from pool.map(partial(_detect_file_to_list, model, options), files)
        except BrokenProcessPool as error:
            raise SpoofkitError("a job was killed, most likely for want of memory. Lower --nj.") from error
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise
