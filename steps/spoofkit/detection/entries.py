"""One recording as the page of `detect --report` shows it."""

import base64
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from spoofkit.audio.input import AudioInput
from spoofkit.base.errors import QualityWarning
from spoofkit.base.streams import rechunk
from spoofkit.detection.answer import BONAFIDE, Detection, attacks_found

_RATE = 16000
_PEAK_SAMPLES = 160
_WAVEFORM_POINTS = 200
_TALLEST_PEAK = 20
_MP3_BITS_A_SECOND = 48000
# What today's browsers play, as `AudioInput.coding` describes it.
_PLAYED_BY_BROWSERS = re.compile(
    r"(WAV|WAVEX) (PCM_\w+|FLOAT|ULAW|ALAW) .*|(FLAC|OGG) .*|pcm_\w+(le|u8|law) in wav"
    r"|(mp3|aac|flac|opus|vorbis) in (mp3|aac|flac|ogg|mov|matroska)"
)


@dataclass
class RecordingEntry:
    file: str
    outcome: Literal["spoof", "inconclusive", "bonafide", "unreadable", "skipped"]
    error: str = ""  # why it has no answer
    score: float = 0.0
    probability: float | None = None  # of bona fide speech, if the model is calibrated
    channel: int | None = None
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
    why_no_player: Literal["", "channel", "coding", "place"] = ""  # why a link to the file would not do


def printable(name: str) -> str:
    """Return a file's name with escapes for what no page or table can show, such as bytes of another encoding."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)


def _blocks(audio: AudioInput, channel: int | None) -> Iterable[np.ndarray]:
    return audio.stream(channel, lambda warning: None).at(_RATE)


def _waveform(blocks: Iterable[np.ndarray]) -> list[int]:
    """Return the peak of each part of the recording."""
    pieces = rechunk(blocks, _RATE)
    fine = np.concatenate([np.maximum.reduceat(np.abs(piece), range(0, len(piece), _PEAK_SAMPLES)) for piece in pieces])
    peaks = np.array([part.max() for part in np.array_split(fine, min(len(fine), _WAVEFORM_POINTS))])
    return np.ceil(_TALLEST_PEAK * peaks / peaks.max()).astype(int).tolist()


def as_data_url(audio: AudioInput, channel: int | None) -> str:
    """Encode as MP3, which every browser plays. So no picture of a video, and no tag of a file, gets into the page."""
    import av

    content = io.BytesIO()
    with av.open(content, "w", format="mp3") as container:
        track: Any = container.add_stream("libmp3lame", rate=_RATE, layout="mono")
        track.bit_rate = _MP3_BITS_A_SECOND
        for block in filter(len, _blocks(audio, channel)):
            frame = av.AudioFrame.from_ndarray(block.clip(-1, 1).astype(np.float32)[None], format="fltp", layout="mono")
            frame.sample_rate = _RATE
            container.mux(track.encode(frame))
        container.mux(track.encode(None))
    return "data:audio/mpeg;base64," + base64.b64encode(content.getvalue()).decode()


def _is_partly_spoofed(detection: Detection) -> bool:
    """Tell whether some of the speech outside the suspect passages was accepted."""
    passages = detection.passages or ()
    accepted = [(start, end) for start, end, decision in detection.timeline if decision == BONAFIDE]
    return bool(passages) and any(
        all(start < first or last < end for first, last in passages) for start, end in accepted
    )


def recording_entry(detection: Detection, audio: AudioInput) -> RecordingEntry:
    """Return the entry for the answer of `Detector.detect`. Nothing is scored again."""
    entry = RecordingEntry(
        file=detection.file,
        outcome=detection.outcome,  # type: ignore[arg-type]
        score=detection.score,
        probability=detection.probability,
        channel=detection.channel,
        attacks=attacks_found(detection),
        doubts=list(detection.doubts),
        notes=[warning for warning in detection.warnings if not isinstance(warning, QualityWarning)],
        is_partly_spoofed=_is_partly_spoofed(detection),
        seconds=detection.timeline[-1][1],
        peaks=_waveform(_blocks(audio, detection.channel)),
        timeline=list(detection.timeline),
        passages=list(detection.passages or ()),
        sha256=detection.audio_sha256 or "",
    )
    if detection.channel is not None and audio.count_channels() > 1:
        entry.why_no_player = "channel"  # a page may not take apart the sound of a file beside it
    elif not _PLAYED_BY_BROWSERS.fullmatch(audio.coding()):
        entry.why_no_player = "coding"
    return entry
