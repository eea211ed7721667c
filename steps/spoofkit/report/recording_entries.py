"""One recording as the page of `detect --report` shows it."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from spoofkit.audio.input import AudioInput
from spoofkit.base.errors import QualityWarning, SpoofkitError
from spoofkit.base.streams import rechunk
from spoofkit.systems.detection import SILENT, SPOOF, UNCALIBRATED, Detection, attacks_found, is_borderline
from spoofkit.systems.detector import SCAN_WINDOW, Detector
from spoofkit.systems.segment_aggregation import join_spans

BORDERLINE = "borderline"
_RATE = 16000
_PEAK_SAMPLES = 160
_WAVEFORM_POINTS = 200
_TALLEST_PEAK = 20
_MP3_BITS_A_SECOND = 48000


@dataclass
class RecordingEntry:
    """Plain values only, since the upload page holds its entries until it asks for the whole report."""

    file: str
    outcome: Literal["spoof", "inconclusive", "bonafide", "unreadable"]
    error: str = ""
    margin: float = 0.0  # of the score over the threshold; the lowest is the most suspect
    probability: float | None = None  # of bona fide speech, if the model is calibrated
    attacks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # the warnings that are no doubts
    is_partly_spoofed: bool = False
    seconds: float = 0.0
    peaks: list[int] = field(default_factory=list)  # of the waveform, from 0 to 20
    timeline: list[tuple[float, float, str]] = field(default_factory=list)  # the start, the end and the decision
    passages: list[tuple[float, float]] = field(default_factory=list)
    sha256: str = ""
    audio_url: str = ""


def printable(name: str) -> str:
    """Return a file's name with escapes for what no page or table can show, such as bytes of another encoding."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)


def unreadable_entry(file: str, error: SpoofkitError) -> RecordingEntry:
    return RecordingEntry(printable(file), "unreadable", error=printable(str(error)))


def reasons_to_doubt(detection: Detection) -> list[str]:
    return [*detection.doubts, BORDERLINE] if is_borderline(detection) else list(detection.doubts)


def _waveform(blocks: Iterable[np.ndarray]) -> tuple[list[int], float]:
    """Return the peak of each part of the recording, and its seconds."""
    fine_peaks = []
    samples = 0
    for block in rechunk(blocks, _RATE):
        fine_peaks.append(np.maximum.reduceat(np.abs(block), range(0, len(block), _PEAK_SAMPLES)))
        samples += len(block)
    joined = np.concatenate(fine_peaks)
    peaks = np.array([part.max() for part in np.array_split(joined, min(len(joined), _WAVEFORM_POINTS))])
    return np.ceil(_TALLEST_PEAK * peaks / peaks.max()).astype(int).tolist(), samples / _RATE


def _timeline(windows: Sequence[Detection], seconds: float) -> list[tuple[float, float, str]]:
    """Give each moment the decision of the window whose centre is nearest, and join equal neighbours."""
    centres = [((window.start or 0.0) + (window.end or seconds)) / 2 for window in windows]
    ends = [*((one + other) / 2 for one, other in zip(centres, centres[1:], strict=False)), seconds]
    timeline: list[tuple[float, float, str]] = []
    for window, end in zip(windows, ends, strict=True):
        decision = SILENT if not window.speech_seconds else window.decision
        start = timeline[-1][1] if timeline else 0.0
        if timeline and timeline[-1][2] == decision:
            start = timeline.pop()[0]
        timeline.append((start, round(end, 2), decision))
    return timeline


def _as_data_url(blocks: Iterable[np.ndarray]) -> str:
    """Encode as MP3, which every browser plays. So no picture of a video, and no tag of a file, gets into the page."""
    import av

    content = io.BytesIO()
    with av.open(content, "w", format="mp3") as container:
        track: Any = container.add_stream("libmp3lame", rate=_RATE, layout="mono")
        track.bit_rate = _MP3_BITS_A_SECOND
        for block in filter(len, blocks):
            frame = av.AudioFrame.from_ndarray(block.clip(-1, 1).astype(np.float32)[None], format="fltp", layout="mono")
            frame.sample_rate = _RATE
            container.mux(track.encode(frame))
        container.mux(track.encode(None))
    return "data:audio/mpeg;base64," + base64.b64encode(content.getvalue()).decode()


def examine(
    detector: Detector,
    audio: AudioInput,
    window: float = SCAN_WINDOW,
    hop: float | None = None,
    by_verdict: bool = False,
    embeds_audio: bool = False,
    **asked: Any,
) -> tuple[list[Detection], Detection, RecordingEntry]:
    """Return a recording's windows, its answer, and its entry. `asked` are the options of `Detector.detect`.

    The answer is that of `detect`, unless only the verdict finds a spoof: one score would hide a spliced passage.
    """

    def blocks() -> Iterable[np.ndarray]:
        return audio.stream(asked.get("channel"), lambda warning: None).at(_RATE)

    given: Any = audio
    whole = None if by_verdict else detector.detect(given, **asked)
    peaks, seconds = _waveform(blocks())
    if whole and seconds <= window:
        windows = [replace(whole, start=0.0, end=seconds)]
        verdict = whole
    else:
        *windows, verdict = detector.scan(given, window=window, hop=hop, verdict=True, **asked)
    has_hidden_passage = verdict.decision == SPOOF and seconds > 2 * window
    answer = verdict if not whole or (whole.decision != SPOOF and has_hidden_passage) else whole

    passages = list(verdict.passages or ()) if answer.decision == SPOOF else []
    if answer.decision == SPOOF and not passages:
        passages = list(join_spans((part.start or 0.0, part.end or 0.0) for part in windows if part.decision == SPOOF))
    warnings = dict.fromkeys([*answer.warnings, *(verdict.warnings if answer.decision != SPOOF else ())])
    entry = RecordingEntry(
        file=printable(answer.file + ("" if answer.channel is None else f" (channel {answer.channel})")),
        outcome=answer.outcome,  # type: ignore[arg-type]
        margin=answer.score - (answer.threshold or 0.0),
        probability=None if UNCALIBRATED in answer.doubts else answer.probability,
        attacks=attacks_found(answer),
        doubts=reasons_to_doubt(answer),
        notes=[printable(warning) for warning in warnings if not isinstance(warning, QualityWarning)],
        is_partly_spoofed=0 < math.fsum(end - start for start, end in passages) < seconds / 2,
        seconds=seconds,
        peaks=peaks,
        timeline=_timeline(windows, seconds),
        passages=passages if answer.outcome == SPOOF else [],
        sha256=answer.audio_sha256 or "",
        audio_url=_as_data_url(blocks()) if embeds_audio else "",
    )
    return windows, answer, entry
