"""What the upload page is sent for one recording: its progress, and then its part of the report."""

import asyncio
from collections import Counter
from dataclasses import replace

from pydantic import BaseModel, ConfigDict, NonNegativeInt

from spoofkit.base.errors import UnreadableAudio
from spoofkit.detection.answer import Detection
from spoofkit.detection.detector import Detector
from spoofkit.detection.entries import RecordingEntry, as_data_url, recording_entry
from spoofkit.detection.page import render_detection_page
from spoofkit.server.exchange import Exchange
from spoofkit.server.held_audio import HeldAudio
from spoofkit.server.refusals import Refusal, as_refusal

_SECONDS_BETWEEN_PROGRESS = 0.3


class PageQuery(BaseModel):
    """The counts are those of the page's report so far, which `model` made."""

    model_config = ConfigDict(extra="forbid")
    shown_as: str
    model: str = ""
    spoof: NonNegativeInt = 0
    inconclusive: NonNegativeInt = 0
    bonafide: NonNegativeInt = 0
    unreadable: NonNegativeInt = 0


def _examine(detector: Detector, audio: HeldAudio, name: str) -> tuple[Detection | Refusal, RecordingEntry]:
    try:
        detection = detector.detect(audio)
        entry = recording_entry(detection, audio)
        # A browser cannot play every upload, nor one channel of it, and may read a damaged one otherwise than we do.
        return detection, replace(entry, file=name, audio_url=as_data_url(audio, detection.channel))
    except UnreadableAudio as error:
        return as_refusal(error), RecordingEntry(name, "unreadable", error=str(error))


async def answer_page(detector: Detector, query: PageQuery, exchange: Exchange) -> None:
    """The last line has a whole report with this one recording, which the page merges into its own."""
    card = detector.card
    earlier = Counter(query.model_dump(exclude={"shown_as", "model"}) if query.model == card.sha256 else {})
    audio = await exchange.audio()

    def work() -> tuple[Detection | Refusal, str, str]:
        result, entry = _examine(detector, audio, query.shown_as)
        return result, entry.outcome, render_detection_page([entry], card, earlier=earlier)

    job = exchange.in_thread(work)
    try:
        while not job.done():
            seconds, total_seconds = audio.progress
            await exchange.reply.line({"seconds": seconds, "total_seconds": total_seconds})
            await asyncio.wait([job], timeout=_SECONDS_BETWEEN_PROGRESS)
    finally:
        job.cancel()
    result, outcome, report = job.result()
    exchange.trace.record(result)
    await exchange.reply.line({"outcome": outcome, "model": card.sha256, "report": report}, is_last=True)
