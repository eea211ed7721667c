"""From a file's bytes to well-formed segments. What a file is follows from its content."""

import re
from collections.abc import Callable
from functools import partial

from spoofkit.audio.byte_ranges import ByteRanges, ContainerSegment, Warn, skip_padding
from spoofkit.audio.codec_frames import AMR_MAGIC, parse_amr, parse_frames, starts_frames
from spoofkit.audio.containers import (
    ASF,
    EBML,
    leave_to_ffmpeg,
    parse_aiff,
    parse_asf,
    parse_caf,
    parse_flac,
    parse_matroska,
    parse_mp4,
    parse_ogg,
    parse_w64,
)
from spoofkit.audio.wav import parse_wav
from spoofkit.base.errors import DecodeError, NotAudio

_Parser = Callable[[ByteRanges, Warn], tuple[ContainerSegment, int]]
_CONTAINERS: dict[bytes, _Parser] = {
    rb"(?:RIFF|RIFX|RF64|BW64)....WAVE": parse_wav,
    rb"fLaC": parse_flac,
    rb"OggS": parse_ogg,
    rb"....ftyp(?!hei|mif1|avif|crx )|\0...(?:moov|mdat|wide|free)": parse_mp4,
    re.escape(EBML): parse_matroska,
    rb"FORM....AIF[FC]": parse_aiff,
    rb"\.snd": partial(leave_to_ffmpeg, "au"),
    rb"caff": parse_caf,
    rb"riff\x2e\x91": parse_w64,
    rb"NIST_1A": partial(leave_to_ffmpeg, "nistsphere"),
    rb"RIFF....AVI ": partial(leave_to_ffmpeg, "avi"),
    re.escape(ASF): parse_asf,
    b"|".join(AMR_MAGIC): parse_amr,
}
_MAGIC = re.compile(b"|".join(b"(" + pattern + b")" for pattern in _CONTAINERS), re.DOTALL)
_PARSERS = list(_CONTAINERS.values())
_STREAM_FORMATS = re.compile(rb"FLV\x01|\x47.{187}\x47|\x0b\x77", re.DOTALL)  # FLV, MPEG-TS and AC-3 state no length
_UNSUPPORTED_AUDIO = {
    rb"\x02?#!SILK": "a SILK voice note, as WeChat and QQ save them",
    rb"#!AMR(-WB)?_MC": "AMR of several channels",
    rb"#!EVS": "in the EVS codec",
}
_OTHER_FILES = {
    rb"MThd": "a MIDI score, not a recording. Render it as audio.",
    rb"SQLite format 3": "a database, such as an Audacity project. Export its audio as WAV or FLAC.",
    rb"version https://git-lfs": "a Git LFS pointer, not the audio itself. Fetch it with `git lfs pull`.",
    rb"\s*<(?i:!doctype|html|\?xml)": "a web page, as a failed download leaves one. Download it again.",
    rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf|Rar!|.{257}ustar": "a packed archive, not a recording. Unpack it.",
    rb"\xff\xd8\xff|\x89PNG|GIF8|%PDF|....ftyp": "a picture or a document, not a recording. Check the name.",
    rb"[!-~]+ (?:RIFF|AUDIO|\0B)": "a Kaldi archive. Name a recording in it as ARCHIVE:OFFSET, as its scp file does.",
    rb"\x93NUMPY|\x80[\x02-\x05]": "an array or a pickle, not a recording. Save its audio as WAV or FLAC.",
    rb"[\t\n\r -~\x80-\xf4]*\Z": "text, not a recording. Check the name; samples without a header need their format.",
}


OPENING_BYTES = 512
# JSON, a data URL, or base64 alone or as a form's field. Quiet A-law is letters too, but only those from P to Z.
_AUDIO_AS_TEXT = re.compile(
    rb"""(\xef\xbb\xbf)?\s*(
        (\[\s*)?\{\s*"[\w-]+"\s*:[\s!-~\x80-\xf4]*
        | data:[\w/;=+.-]*,[\s!-~]*
        | (?![P-Z]*\Z)"?[\w+/=%&\r\n-]{256,}"?\s*
    )\Z""",
    re.VERBOSE,
)


def refuse_audio_as_text(opening: bytes) -> None:
    if _AUDIO_AS_TEXT.match(opening):
        raise NotAudio(
            "is text, in JSON or base64, and not the audio itself. Decode it, and give the audio's own bytes."
        )


def has_header(opening: bytes) -> bool:
    return bool(_MAGIC.match(opening))


def _find_parser(data: ByteRanges, position: int) -> _Parser | None:
    if magic := _MAGIC.match(data.read(position, 16)):
        return _PARSERS[(magic.lastindex or 0) - 1]
    return _parse_frames if starts_frames(data, position) else None


def _parse_frames(data: ByteRanges, warn: Warn) -> tuple[ContainerSegment, int]:
    return parse_frames(data, warn, lambda place: _find_parser(data, place))


def split_into_segments(data: ByteRanges, warn: Warn) -> list[ContainerSegment]:
    if not data.size:
        raise NotAudio("is empty (0 bytes). Copy or record it again.")
    segments = []
    position = 0
    while position < data.size:
        if not (parser := _find_parser(data, position)):
            position = skip_padding(data, position)
            if not (parser := _find_parser(data, position)):
                break
        segment, length = parser(data.select(range(position, data.size)) if position else data, warn)
        segments.append(segment)
        position += max(1, length)
    if not segments:
        return [_unknown_format(data)]
    if len(segments) > 1:
        warn(f"is {len(segments)} files joined end to end; they are read as one recording")
    if (rest := data.read(position, 12)) and (rest[:4] == b"RIFF" or b"RIFF".startswith(rest)):
        raise DecodeError(
            "is truncated: it ends within the header of a further part. Copy or export it again.", "truncated"
        )
    if rest:
        warn(f"has {data.size - position} bytes after the end of its audio, which are not read")
    return segments


def _unknown_format(data: ByteRanges) -> ContainerSegment:
    head = data.read(0, OPENING_BYTES)
    refuse_audio_as_text(head)
    for pattern, what in _UNSUPPORTED_AUDIO.items():
        if re.match(pattern, head):
            raise DecodeError(f"is {what}, which FFmpeg cannot decode. Convert it to WAV with a program that can.")
    for pattern, what in _OTHER_FILES.items():
        if re.match(pattern, head, re.DOTALL):
            raise NotAudio(f"is {what}")
    return ContainerSegment(data, "any", is_open_ended=bool(_STREAM_FORMATS.match(head)))  # a decoder may know it


def read_archive_entry(data: ByteRanges, offset: int) -> ByteRanges:
    """Return the recording at an offset of a Kaldi archive: a WAV file, or any behind kaldiio's `AUDIO`."""
    head = data.read(offset, 8)
    if head[:5] == b"AUDIO" and len(head) > 5:
        start = offset + 6 + head[5]
        length = data.number(offset + 6, head[5], "little")
    elif head[:4] == b"RIFF":
        start = offset
        length = 8 + int.from_bytes(head[4:], "little")
    else:
        held = "features" if head[:2] == b"\0B" else "no audio"
        raise DecodeError(f"points to {held} in its archive. Use the scp file that was written with the audio.")
    if start + length > data.size:
        raise DecodeError(
            "is truncated: its archive ends before it does. Copy or write the archive again.", "truncated"
        )
    return data.select(range(start, start + length))
