"""The options of `detect`, and its answers for a list of files, in the order of the list."""

import re
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.base.options import option
from spoofkit.detection.answer import SKIPPED, UNREADABLE, Detection
from spoofkit.detection.detector import Detector
from spoofkit.detection.request import MIN_HOP_SECONDS, WINDOW_SECONDS
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.run_options import ModelOptions

if TYPE_CHECKING:
    from spoofkit.audio.input import AudioInput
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
    output: str = option("", "write the rows to this .csv or .jsonl file; the same command goes on where it stopped")
    report: str = option("", "also write this HTML page, for a reader who knows none of our terms")
    rttm: str = option("", "also write the suspect passages to this RTTM file")
    listen: bool = option(False, "with --report: put the audio into the page; otherwise it links to the files")
    prior: float = option(0.5, "the share of bona fide speech that you expect", least=1e-9, most=1 - 1e-9)
    threshold: float | None = option(None, "the score above which a recording passes; the default is the model's")
    scan: bool = option(False, "print each window of a recording as it is scored, before the answer")
    window: float = option(WINDOW_SECONDS, "with --scan: the length of a window, in seconds", least=0.1, most=3600)
    hop: float = option(0.0, "with --scan: seconds from one window to the next; 0 is half the window", least=0)
    verdict: bool = option(False, "the same as --scan")
    channel: str = option("", "judge only this channel, from 0, or `each` in its own row; by default the worst decides")
    files_from: str = option("", "a list of further recordings, one name a line, or a wav.scp, whose name ends in .scp")
    format: str = option(
        "", "of samples without a header: mulaw, alaw, s16le, s16be, u8, s24le, s32le, f32le, gsm or g722"
    )
    rate: int = option(0, "with --format: their rate, in Hz", least=0)
    nj: int = option(0, "processes that decode and extract ahead of the device; 0 is about one for each core", least=0)

    @property
    def scans(self) -> bool:
        return self.scan or self.verdict

    @property
    def workers(self) -> int | None:
        """With --nj=1, the main process is the only one."""
        return {0: None, 1: 0}.get(self.nj, self.nj)

    @property
    def one_channel(self) -> int | None:
        return int(self.channel) if self.channel.isdecimal() else None

    @property
    def form(self) -> str:
        """That of the rows: "csv", "json" or "table"."""
        suffix = Path(self.output).suffix.lower()
        if self.csv or (suffix == ".csv" and not self.json):
            return "csv"
        return "json" if self.json or suffix in (".json", ".jsonl", ".ndjson") else "table"

    def __post_init__(self) -> None:
        if self.output and self.form == "table":
            raise SpoofkitError(
                f"cannot tell the form of {self.output}. End it in .csv or .jsonl, or give --csv or --json."
            )
        if self.report and (self.output or self.files_from.endswith(".scp")):
            raise SpoofkitError("the page of --report is for files that are judged in one run. Name them directly.")
        if self.rttm and self.output:
            raise SpoofkitError("--rttm is written by one run, and --output by many. The rows have the passages too.")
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


def _as_answer(result: Detection, audio: "AudioInput", options: DetectOptions) -> Answer:
    if not options.report or result.start is not None:
        return Answer(audio.name, result)
    from spoofkit.detection.entries import as_data_url, recording_entry

    try:
        entry = recording_entry(result, audio)
        entry.audio_url = as_data_url(audio, result.channel) if options.listen else ""
    except SpoofkitError as error:
        return _failure(audio.name, error)
    return Answer(audio.name, result, entry=entry)


def _failure(file: str, error: SpoofkitError) -> Answer:
    is_named = isinstance(error, UnreadableAudio) or file in str(error)
    return Answer(file, error=error if is_named else SpoofkitError(f"{file}: {error}", code=error.code))


def _open(file: str | AudioSource, options: DetectOptions) -> "AudioInput":
    from spoofkit.audio.input import AudioInput

    given = sys.stdin.buffer if file == STANDARD_INPUT else file
    return AudioInput(given, options.rate or None, options.format or None, name=str(file))


def _answers_of_channel(
    detector: Detector, audio: Any, options: DetectOptions, channel: int | None
) -> Iterator[Answer]:
    asked: dict[str, Any] = {"prior": options.prior, "threshold": options.threshold, "channel": channel}
    try:
        if options.scans:
            detections = detector.scan(audio, window=options.window, hop=options.hop or None, verdict=True, **asked)
        else:
            detections = iter([detector.detect(audio, **asked)])
        yield from (_as_answer(detection, audio, options) for detection in detections)
    except SpoofkitError as error:
        yield _failure(audio.name, error)


def _answers_of_file(
    detector: Detector, options: DetectOptions, name: str, file: str | AudioSource
) -> Iterator[Answer]:
    """The channels of a scan take turns, so that none of them waits for the end of a pipe."""
    try:
        audio = _open(file, options)
        chosen = audio.listed_channel if options.one_channel is None else options.one_channel
        channels = range(audio.count_channels()) if options.channel == _EACH else [chosen]
    except SpoofkitError as error:
        yield _failure(name, error)
        return
    for answers in zip_longest(*(_answers_of_channel(detector, audio, options, channel) for channel in channels)):
        yield from filter(None, answers)


def _named(name: str, answers: Iterable[Answer]) -> Iterator[Answer]:
    """An entry of a wav.scp goes by its id."""
    for answer in answers:
        yield answer._replace(file=name, detection=answer.detection and replace(answer.detection, file=name))


def answers_by_file(
    detector: Detector, options: DetectOptions, names: Sequence[str], script: Mapping[str, AudioSource]
) -> Generator[Iterable[Answer], None, None]:
    """Yield the rows of each file, or of each id of `script`. Those with one row go through the pipeline together."""
    files: list[Any] = [script.get(name, name) for name in names]
    if options.scans or options.channel == _EACH or STANDARD_INPUT in files or len(files) == 1:
        for name, file in zip(names, files, strict=True):
            yield _named(name, _answers_of_file(detector, options, name, file))
        return
    asked: dict[str, Any] = {"threshold": options.threshold, "channel": options.one_channel}
    results = detector.detect_many(
        files, options.prior, rate=options.rate or None, format=options.format or None, **asked
    )
    for name, file, result in zip(names, files, results, strict=True):
        if isinstance(result, SpoofkitError):
            yield [_failure(name, result)]
        else:
            yield _named(name, [_as_answer(result, _open(file, options), options)])
