"""WAV files, whose lengths recorders and services often leave wrong."""

import struct

from spoofkit.audio.byte_ranges import TRUNCATED, ByteRanges, ContainerSegment, Warn, skip_padding
from spoofkit.base.errors import DecodeError

_LONGEST_HEADER = 512  # some writers count it in the length of the audio
_PLAIN_CODINGS = (1, 3, 6, 7, 0xFFFE)  # PCM, float, A-law, mu-law, extensible: a frame is `block` bytes
_METADATA = (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"smpl", b"bext", b"iXML", b"JUNK", b"PEAK", b"_PMX", b"acid")
_MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_SIZE_IS_ELSEWHERE = 0xFFFFFFFF


def is_placeholder(length: int) -> bool:
    """Tell a length that a program writes when it cannot go back to the header: 0, or a huge round number."""
    if length == 0:
        return True
    is_huge = length > 1e9 - 4096
    is_round_in_binary = -length % 2**28 <= 2**16  # less room for a header
    is_round_in_decimal = (length + 4096) % 10**8 <= 8192
    return is_huge and (is_round_in_binary or is_round_in_decimal)


def checked_end(declared_end: int, limit: int, warn: Warn) -> int:
    """Return where audio ends that claims to reach `declared_end`, in a file that lets it reach `limit`."""
    if declared_end - limit > _LONGEST_HEADER:
        raise DecodeError(TRUNCATED, "truncated")
    if declared_end > limit:
        warn(f"has a header that claims {declared_end - limit} bytes more than there are; it is read to its end")
    return min(declared_end, limit)


def parse_wav(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    head = data.read(0, 4)
    order = "big" if head == b"RIFX" else "little"
    position = 12
    chunks = {}
    while (name := data.read(position, 4)) != b"data" or position + 8 > data.size:
        if position + 8 > data.size:
            raise DecodeError("is truncated: it ends within its header. Copy or export it again.", "truncated")
        size = data.number(position + 4, 4, order)
        chunks[name] = range(position, position + 8 + size + size % 2)
        position = chunks[name].stop
    start = position + 8
    length = data.number(position + 4, 4, order)
    if b"ds64" in chunks and length == _SIZE_IS_ELSEWHERE:
        length = data.number(chunks[b"ds64"].start + 16, 8, "little")
    if len(chunks.get(b"fmt ", ())) < 22:
        raise DecodeError("is damaged: its header does not describe its audio. Export it again.")
    form = data.read(chunks[b"fmt "].start, min(len(chunks[b"fmt "]), 1 << 16))
    coding, channels, rate, _, block = struct.unpack_from("<HHIIH" if order == "little" else ">HHIIH", form, 8)

    following = _after_metadata(data, start + length, order)
    if following is None or (not length and following < data.size and not _starts_wav(data, following)):
        following = data.find(b"WAVE", start + 8, lambda place: _starts_wav(data, place - 8))
        if following < data.size:
            following -= 8  # back to the start of the next file
        if not is_placeholder(length):
            _warn_of_wrong_length(start + length, following, length, warn)
        length = following - start
        data = data.select(*wav_header(head, form, length, block), range(start, following))
    elif following < data.size:
        data = data.select(range(following))
    is_plain = coding in _PLAIN_CODINGS and rate and channels and block and block % channels == 0
    if not is_plain:
        return ContainerSegment(data), following
    return ContainerSegment(data, "", rate, length // block / rate, channels), following


def _warn_of_wrong_length(declared_end: int, limit: int, length: int, warn: Warn) -> None:
    if checked_end(declared_end, limit, warn) < limit:
        share = length / (length + limit - declared_end)
        warn(f"has a header that covers only {share:.0%} of its audio; all of it is read")


def _starts_wav(data: ByteRanges, position: int) -> bool:
    head = data.read(position, 12)
    return head[:4] in _MAGICS and head[8:] == b"WAVE"


def _after_metadata(data: ByteRanges, position: int, order: str) -> int | None:
    """Return where the file ends or the next begins, if only metadata lies between, and otherwise None."""
    if position > data.size:
        return None
    while position < data.size:
        if position % 2 and not _is_name(data.read(position, 4)):  # not every writer pads a chunk of odd length
            position += 1
        head = data.read(position, 12)
        if head and any(magic.startswith(head[:4]) for magic in _MAGICS):
            return position
        if len(head) < 8:
            break
        size = int.from_bytes(head[4:8], order)  # type: ignore[arg-type]
        if _is_name(head[:4]) and (position + 8 + size <= data.size or head[:4] in _METADATA):
            position += 8 + size
        elif (skipped := skip_padding(data, position)) == data.size or _starts_wav(data, skipped):
            return skipped
        else:
            return None
    return data.size


def _is_name(name: bytes) -> bool:
    return len(name) == 4 and all(32 <= letter < 127 for letter in name)


def wav_header(magic: bytes, form: bytes, length: int, block: int) -> list[bytes]:
    whole = 12 + len(form) + length
    if whole < _SIZE_IS_ELSEWHERE:
        pack = struct.Struct(">I" if magic == b"RIFX" else "<I").pack
        return [magic if magic == b"RIFX" else b"RIFF", pack(whole), b"WAVE", form, b"data", pack(length)]
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, whole + 36, length, length // max(1, block), 0)
    return [b"RF64\xff\xff\xff\xffWAVE", sizes, form, b"data\xff\xff\xff\xff"]
