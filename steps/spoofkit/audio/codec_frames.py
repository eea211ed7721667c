"""MP3, AAC and AMR files: bare runs of frames, each of which says how long it is."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from spoofkit.audio.byte_ranges import TRUNCATED, ByteRanges, ContainerSegment, DecodeError, Warn, skip_padding

# Kbit/s by MPEG version 1 or not, and by layer.
_BIT_RATES = {
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    **dict.fromkeys(((False, 2), (False, 3)), (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)),
}
_AAC_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
# By rate: the bytes of each type of speech frame, and of the types that stand for a pause.
_AMR_SPEECH = {8000: (13, 14, 16, 18, 20, 21, 27, 32), 16000: (18, 24, 33, 37, 41, 47, 51, 59, 61)}
_AMR_PAUSES = {8000: {8: 6, 15: 1}, 16000: {9: 6, 14: 1, 15: 1}}
AMR_MAGIC = {b"#!AMR\n": 8000, b"#!AMR-WB\n": 16000}
_FORGIVEN_SECONDS = 0.2  # encoders count their padding differently


class Frame(NamedTuple):
    length: int
    samples: int
    rate: int
    demuxer: str


def frame_at(head: bytes) -> Frame | None:
    """The MPEG audio or ADTS frame that starts with these 7 bytes."""
    if len(head) < 7 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    if head[1] & 0xF6 != 0xF0:
        return _mpeg_frame(head[1], head[2])
    length = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
    rate = head[2] >> 2 & 15
    return Frame(length, 1024 * (1 + (head[6] & 3)), _AAC_RATES[rate], "aac") if length > 7 and rate < 13 else None


@lru_cache(maxsize=1024)
def _mpeg_frame(first: int, second: int) -> Frame | None:
    version = first >> 3 & 3
    layer = 4 - (first >> 1 & 3)
    bits = second >> 4
    rate = second >> 2 & 3
    if version == 1 or layer == 4 or bits in (0, 15) or rate == 3:
        return None
    rate = (44100, 48000, 32000)[rate] >> (2, 0, 1, 0)[version]
    samples, slot = (384, 4) if layer == 1 else (576 if layer == 3 and version != 3 else 1152, 1)
    slots = samples * 125 * _BIT_RATES[version == 3, layer][bits - 1] // slot // rate + (second >> 1 & 1)
    return Frame(slots * slot, samples, rate, "mp3")


def starts_frames(data: ByteRanges, position: int) -> bool:
    """Any bytes may look like one frame's header, but hardly like three in a row."""
    rates: set[int] = set()
    for _ in range(3):
        if not (frame := frame_at(data.read(position, 7))):
            return bool(rates) and skip_padding(data, position) >= data.size - 6
        rates.add(frame.rate)
        position += frame.length
    return len(rates) == 1


def _read_xing_header(head: bytes) -> tuple[int, int] | None:
    """Of a Xing frame: the frames that follow it, and how many of their samples are the encoder's padding."""
    for place in (13, 21, 36):
        if head[place : place + 4] in (b"Xing", b"Info"):
            flags = head[place + 7]
            lame = place + 8 + sum(size for bit, size in ((1, 4), (2, 4), (4, 100), (8, 4)) if flags & bit)
            delays = int.from_bytes(head[lame + 21 : lame + 24]) * (
                head[lame : lame + 4] in (b"LAME", b"Lavf", b"Lavc")
            )
            return int.from_bytes(head[place + 8 : place + 12]) * (flags & 1), (delays >> 12) + (delays & 0xFFF)
    return None


def parse_frames(data: ByteRanges, warn: Warn, starts_file: Callable[[int], object]) -> tuple[ContainerSegment, int]:
    """The frames from the start on, without what lies between them, up to where another file begins."""
    first = frame_at(data.read(0, 7))
    assert first is not None
    summary = _read_xing_header(data.read(0, 200)) if first.length <= data.size else None
    promised, padding = summary or (0, 0)
    runs = []
    run_start = 0
    position = 0
    count = -bool(summary)
    while position < data.size:
        head = data.read(position, 44)
        if not (frame := frame_at(head)):
            runs.append(range(run_start, position))
            run_start = position = _next_frames(data, position, warn, starts_file)
            if not frame_at(data.read(position, 7)):
                break
        elif position and (frame[2:] != first[2:] or count == promised > 0 or b"Xing" in head or b"Info" in head):
            break
        elif position + frame.length > data.size:
            if first.demuxer != "mp3":
                raise DecodeError(TRUNCATED)
            if not promised:  # a captured stream stops anywhere, and nothing says how long it was to be
                warn("ends in the middle of a frame, so it may have been cut short")
            position = data.size
        else:
            position = position + frame.length
            count = count + 1
    if (lacking := (promised - count) * first.samples / first.rate) > _FORGIVEN_SECONDS:
        raise DecodeError(TRUNCATED)
    if lacking > 0:
        warn(f"is {lacking:.2f} s shorter than its header says")
    seconds = max(0, count * first.samples - padding) / first.rate
    rate = first.rate if first.demuxer == "mp3" else 0  # HE-AAC has twice the rate that its frames name
    return ContainerSegment(data.select(*runs, range(run_start, position)), first.demuxer, rate, seconds), position


def _next_frames(data: ByteRanges, position: int, warn: Warn, starts_file: Callable[[int], object]) -> int:
    position = skip_padding(data, position)
    if position == data.size or starts_file(position):
        return position
    found = data.find(b"\xff", position, lambda place: starts_frames(data, place))
    if found == data.size:
        return position
    warn(f"is damaged: {found - position} bytes between its frames are not audio, and are left out")
    return found


def amr_frame(first_byte: int, rate: int) -> tuple[int, bool]:
    """The frame's length, and whether it holds speech."""
    kind = first_byte >> 3 & 15
    if kind < len(_AMR_SPEECH[rate]):
        return _AMR_SPEECH[rate][kind], bool(first_byte & 4)
    return _AMR_PAUSES[rate].get(kind, 1), False


def parse_amr(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    magic = next(magic for magic in AMR_MAGIC if data.read(0, len(magic)) == magic)
    position = len(magic)
    count = 0
    while (
        (head := data.read(position, 5)) and head != b"#!AMR" and (head[0] or skip_padding(data, position) < data.size)
    ):
        position = position + amr_frame(head[0], AMR_MAGIC[magic])[0]
        count = count + 1
    if position > data.size:
        raise DecodeError(TRUNCATED)
    return ContainerSegment(data.select(range(position)), "amr", AMR_MAGIC[magic], count / 50), position
