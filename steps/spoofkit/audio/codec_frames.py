"""MP3, AAC and AMR files: bare runs of frames, each of which says how long it is."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from spoofkit.audio.byte_ranges import CUT_STREAM, TRUNCATED, ByteRanges, ContainerSegment, Warn, skip_padding
from spoofkit.base.errors import DecodeError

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
    """Parse the header of the MPEG audio or ADTS frame that starts with these 7 bytes, if one does."""
    has_sync_word = len(head) >= 7 and head[0] == 0xFF and head[1] >= 0xE0
    if not has_sync_word:
        return None
    is_adts = head[1] & 0xF6 == 0xF0
    if not is_adts:
        return _mpeg_frame(head[1], head[2])
    length = (int.from_bytes(head[3:6]) >> 5) & 0x1FFF
    rate_index = (head[2] >> 2) & 15
    if length <= 7 or rate_index >= len(_AAC_RATES):
        return None
    block_count = 1 + (head[6] & 3)
    return Frame(length, 1024 * block_count, _AAC_RATES[rate_index], "aac")


@lru_cache(maxsize=1024)
def _mpeg_frame(first: int, second: int) -> Frame | None:
    version = (first >> 3) & 3  # 3 is MPEG-1, 2 is MPEG-2, 0 is MPEG-2.5, and 1 is reserved
    layer = 4 - ((first >> 1) & 3)
    bit_rate_index = second >> 4
    rate_index = (second >> 2) & 3
    padding_slots = (second >> 1) & 1
    if version == 1 or layer == 4 or bit_rate_index in (0, 15) or rate_index == 3:
        return None
    is_mpeg1 = version == 3
    rate = (44100, 48000, 32000)[rate_index] // {3: 1, 2: 2, 0: 4}[version]
    samples = {1: 384, 2: 1152, 3: 1152 if is_mpeg1 else 576}[layer]
    slot_bytes = 4 if layer == 1 else 1
    bytes_per_second = 125 * _BIT_RATES[is_mpeg1, layer][bit_rate_index - 1]
    slots = samples * bytes_per_second // slot_bytes // rate + padding_slots
    return Frame(slots * slot_bytes, samples, rate, "mp3")


def starts_frames(data: ByteRanges, position: int) -> bool:
    """Tell whether frames begin here. Any bytes may look like one header, but hardly like three in a row."""
    rates: set[int] = set()
    for _ in range(3):
        if not (frame := frame_at(data.read(position, 7))):
            return bool(rates) and skip_padding(data, position) >= data.size - 6
        rates.add(frame.rate)
        position += frame.length
    return len(rates) == 1


def _read_xing_header(head: bytes) -> tuple[int, int] | None:
    """Return the count of frames that a Xing frame announces, and how many of their samples are padding."""
    for start in (13, 21, 36):
        if head[start : start + 4] not in (b"Xing", b"Info"):
            continue
        flags = head[start + 7]
        frame_count = int.from_bytes(head[start + 8 : start + 12]) if flags & 1 else 0
        optional_fields = ((1, 4), (2, 4), (4, 100), (8, 4))  # each as its flag and its bytes
        lame = start + 8 + sum(size for flag, size in optional_fields if flags & flag)
        if head[lame : lame + 4] not in (b"LAME", b"Lavf", b"Lavc"):
            return frame_count, 0
        delays = int.from_bytes(head[lame + 21 : lame + 24])  # 12 bits for each end
        return frame_count, (delays >> 12) + (delays & 0xFFF)
    return None


def parse_frames(data: ByteRanges, warn: Warn, starts_file: Callable[[int], object]) -> tuple[ContainerSegment, int]:
    """Return the frames up to where another file begins, without what lies between them, and that position."""
    first = frame_at(data.read(0, 7))
    assert first is not None
    summary = _read_xing_header(data.read(0, 200)) if first.length <= data.size else None
    promised, padding = summary or (0, 0)
    runs = []
    run_start = 0
    position = 0
    count = -1 if summary else 0  # the Xing frame holds no audio

    def begins_next_file(frame: Frame, head: bytes) -> bool:
        has_other_format = (frame.rate, frame.demuxer) != (first.rate, first.demuxer)
        is_complete = promised > 0 and count == promised
        return has_other_format or is_complete or b"Xing" in head or b"Info" in head

    while position < data.size:
        head = data.read(position, 44)
        if not (frame := frame_at(head)):
            runs.append(range(run_start, position))
            run_start = position = _next_frames(data, position, warn, starts_file)
            if not frame_at(data.read(position, 7)):
                break
        elif position and begins_next_file(frame, head):
            break
        elif position + frame.length > data.size:
            if not promised:
                warn(CUT_STREAM)
            position = data.size
        else:
            position += frame.length
            count += 1
    lacking = (promised - count) * first.samples / first.rate
    if lacking > _FORGIVEN_SECONDS:
        raise DecodeError(TRUNCATED, "truncated")
    if lacking > 0:
        warn(f"is {lacking:.2f} s shorter than its header says")
    seconds = max(0, count * first.samples - padding) / first.rate
    rate = first.rate if first.demuxer == "mp3" else 0  # HE-AAC has twice the rate that its frames name
    return ContainerSegment(data.select(*runs, range(run_start, position)), first.demuxer, rate, seconds), position


def _next_frames(data: ByteRanges, position: int, warn: Warn, starts_file: Callable[[int], object]) -> int:
    position = skip_padding(data, position)
    if position == data.size or starts_file(position):
        return position
    next_frame = data.find(b"\xff", position, lambda place: starts_frames(data, place))
    if next_frame == data.size:
        return position
    warn(f"is damaged: {next_frame - position} bytes between its frames are not audio, and are left out")
    return next_frame


def amr_frame(first_byte: int, rate: int) -> tuple[int, bool]:
    """Return the frame's length in bytes, and whether it holds speech."""
    kind = first_byte >> 3 & 15
    if kind < len(_AMR_SPEECH[rate]):
        return _AMR_SPEECH[rate][kind], bool(first_byte & 4)
    return _AMR_PAUSES[rate].get(kind, 1), False


def parse_amr(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    magic = next(magic for magic in AMR_MAGIC if data.read(0, len(magic)) == magic)
    position = len(magic)
    count = 0
    while head := data.read(position, 5):
        is_trailing_padding = head[0] == 0 and skip_padding(data, position) >= data.size
        if head == b"#!AMR" or is_trailing_padding:
            break
        length = amr_frame(head[0], AMR_MAGIC[magic])[0]
        if position + length > data.size:
            warn(CUT_STREAM)
            return ContainerSegment(data.select(range(position)), "amr", AMR_MAGIC[magic], count / 50), data.size
        position += length
        count += 1
    return ContainerSegment(data.select(range(position)), "amr", AMR_MAGIC[magic], count / 50), position
