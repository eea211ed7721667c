"""Where a file of each container ends. Decoders read most of them without complaint when they are cut or joined.

Each function takes bytes that begin with such a file, and returns its segment and its length in bytes.
"""

import re
import zlib

from spoofkit.audio.byte_ranges import CUT_STREAM, TRUNCATED, ByteRanges, ContainerSegment, Warn, open_ended
from spoofkit.audio.wav import checked_end, is_placeholder
from spoofkit.base.errors import DecodeError

EBML = b"\x1a\x45\xdf\xa3"
ASF = bytes.fromhex("3026b2758e66cf11")
_ASF_OBJECTS = (ASF[:4], *map(bytes.fromhex, ("3626b275", "90080033", "d329e2d6")))  # header, data, indexes
_SEGMENT = b"\x18\x53\x80\x67"
_OGG_FIRST_PAGE = 2
_OGG_LAST_PAGE = 4
_MIRRORED_BYTES = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _up_to(end: int, data: ByteRanges, demuxer: str = "") -> tuple[ContainerSegment, int]:
    if end > data.size:
        raise DecodeError(TRUNCATED, "truncated")
    return ContainerSegment(data.select(range(end)), demuxer), end


def _cut_stream(data: ByteRanges, demuxer: str, warn: Warn) -> tuple[ContainerSegment, int]:
    warn(CUT_STREAM)
    return open_ended(data, demuxer), data.size


def leave_to_ffmpeg(demuxer: str, data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    """For a container in which FFmpeg notices a cut by itself."""
    return ContainerSegment(data, demuxer), data.size


def _with_length(start: int, length: int, data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    if start > data.size:
        raise DecodeError(TRUNCATED, "truncated")
    if is_placeholder(length) or length >= 1 << 62:
        return open_ended(data), data.size
    return _up_to(checked_end(start + length, data.size, warn), data)


def parse_aiff(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    length = data.number(4, 4)
    return _with_length(8, length if length > 8 else 0, data, warn)


def parse_w64(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    return _with_length(0, data.number(16, 8, "little"), data, warn)


def parse_caf(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    position = 8
    while re.fullmatch(rb"[a-z ]{4}", name := data.read(position, 4)) and name != b"caff":
        if (length := data.number(position + 4, 8)) >= 1 << 63:  # the audio runs to the end
            return open_ended(data), data.size
        position += 12 + length
    return _up_to(position, data)


def parse_asf(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    position = 0
    while data.read(position, 4) in _ASF_OBJECTS:
        if position and data.read(position, 4) == ASF[:4]:  # the header of the next file
            break
        if (length := data.number(position + 16, 8, "little")) <= 50:  # written as a stream
            return open_ended(data, "asf"), data.size
        position += length
    return _up_to(position, data, "asf")


def parse_mp4(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    position = 0
    boxes: dict[bytes, range] = {}
    last_name = b""
    while re.fullmatch(rb"[ -~]{4}", name := data.read(position + 4, 4)) and not (position and name == b"ftyp"):
        length = data.number(position, 4) or data.size - position
        length = data.number(position + 8, 8) if length == 1 else length
        if length < 8 or data.read(position, 3) in (b"TAG", b"ID3"):
            break
        boxes[name] = range(position, position + length)
        last_name = name
        position += length
    if position <= data.size and b"moov" not in boxes:
        raise DecodeError(
            "is truncated, or its recording was never finished: it has no index. Copy or export it again."
        )
    lacks_samples = last_name == b"moof"  # that box announces samples that should follow
    if position <= data.size and not lacks_samples:
        return _up_to(position, data, "mp4")
    if b"moof" not in boxes or not _is_fragmented_without_length(data, boxes):
        raise DecodeError(TRUNCATED, "truncated")
    usable = data.select(range(boxes[b"moof"].start)) if lacks_samples else data
    return _cut_stream(usable, "mp4", warn)[0], data.size


def _is_fragmented_without_length(data: ByteRanges, boxes: dict[bytes, range]) -> bool:
    """Tell a recording as Safari makes it. A finished one has its length in `mehd`, or an index in `sidx`."""
    index = data.select(boxes.get(b"moov", range(0)))
    length_box = index.find(b"mehd", 0)
    length_bytes = 8 if index.number(length_box + 4, 1) else 4  # by the box's version
    states_length = index.number(length_box + 8, length_bytes) > 0
    return not states_length and b"sidx" not in boxes


def parse_matroska(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    """A browser leaves the size of the segment open, and may hand over its recording at any byte."""
    position = 0
    is_open = False
    while (head := data.read(position, 12)) and head[0] >= 0x10 and not (position and head[:4] == EBML):
        id_bytes = 9 - head[0].bit_length()
        size_bytes = 9 - head[id_bytes].bit_length() if len(head) > id_bytes else 1
        open_size = (1 << 7 * size_bytes) - 1
        size = int.from_bytes(head[id_bytes : id_bytes + size_bytes]) & open_size
        position += id_bytes + size_bytes + (0 if size == open_size else size)
        if head[:4] == _SEGMENT:
            is_open = size in (0, open_size)
            if not is_open:
                break
    if is_open and position > data.size:
        return _cut_stream(data, "matroska", warn)
    return _up_to(position, data, "matroska")


def parse_ogg(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    position = 0
    last_page = 0
    streams = 0
    flags = _OGG_FIRST_PAGE
    while page := data.read(position, 27 + 255):
        if not b"OggS".startswith(page[:4]):
            if flags & _OGG_LAST_PAGE or (next_page := data.find(b"OggS\0", position)) == data.size:
                break
            warn(f"is damaged: {next_page - position} bytes between its pages are not audio, and are left out")
            position = next_page
            continue
        if len(page) < 27:
            raise DecodeError(TRUNCATED, "truncated")
        if page[5] & _OGG_FIRST_PAGE and not flags & _OGG_FIRST_PAGE:  # a chain, in which the next file begins here
            break
        flags = page[5]
        streams += bool(page[5] & _OGG_FIRST_PAGE)
        last_page = position
        position = position + 27 + page[26] + sum(page[27 : 27 + page[26]])
    segment, _ = _up_to(position, data, "ogg" if streams > 1 else "")
    if not flags & _OGG_LAST_PAGE:
        warn("lacks the mark that ends an Ogg stream. Recorders often leave it out, but so does a cut between pages")
        marked = _marked_as_last(data.read(last_page, position - last_page))  # or the codec's padding is not trimmed
        segment = segment._replace(data=data.select(range(last_page), marked))
    return segment, position


def _marked_as_last(page: bytes) -> bytes:
    page = page[:5] + bytes([page[5] | _OGG_LAST_PAGE]) + page[6:22] + bytes(4) + page[26:]
    # Ogg's checksum is zlib's with every bit in the other order, and without its two inversions.
    mirrored = zlib.crc32(page.translate(_MIRRORED_BYTES), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return page[:22] + mirrored.to_bytes(4).translate(_MIRRORED_BYTES) + page[26:]


def parse_flac(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    end = data.find(b"fLaC", 4, lambda place: data.read(place + 5, 3) == b"\0\0\x22")
    head = data.read(0, 26)
    data = data.select(range(end))
    block = int.from_bytes(head[10:12])
    largest_frame = int.from_bytes(head[15:18])
    rate = int.from_bytes(head[18:21]) >> 4
    samples = int.from_bytes(head[21:26]) % 2**36
    channels = 1 + (int.from_bytes(head[20:21]) >> 1 & 7)
    if not (rate and samples and block):
        return open_ended(data)._replace(rate=rate, channels=channels), end
    # Frames are numbered as UTF-8 numbers characters. If the last is not there, only decoding tells what is.
    last = chr(min((samples - 1) // block, 0x10FFFF)).encode(errors="surrogatepass")
    tail = data.read(max(0, end - (largest_frame or 1 << 16) - 128), 1 << 24)
    is_whole = any(tail.startswith(last, sync.end() + 2) for sync in re.finditer(b"\xff\xf8", tail))
    return ContainerSegment(data, "", rate, samples / rate if is_whole else 0.0, channels), end
