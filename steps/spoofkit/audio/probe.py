"""From a file's bytes to well-formed pieces. What a file is follows from its content, never from its name."""

import re
from collections.abc import Callable

from spoofkit.audio.byte_ranges import AudioFault, Bytes, NotAudio, Piece, Warn, after_padding
from spoofkit.audio.codec_frames import AMR_MAGIC, amr_piece, frames_piece, starts_frames
from spoofkit.audio.containers import (
    ASF,
    EBML,
    aiff_piece,
    asf_piece,
    au_piece,
    avi_piece,
    caf_piece,
    flac_piece,
    matroska_piece,
    mp4_piece,
    ogg_piece,
    sphere_piece,
    w64_piece,
)
from spoofkit.audio.wav import wav_piece

_Cutter = Callable[[Bytes, Warn], tuple[Piece, int]]
_CONTAINERS: dict[bytes, _Cutter] = {
    rb"(?:RIFF|RIFX|RF64|BW64)....WAVE": wav_piece,
    rb"fLaC": flac_piece,
    rb"OggS": ogg_piece,
    rb"....ftyp(?!hei|mif1|avif|crx )|\0...(?:moov|mdat|wide|free)": mp4_piece,
    re.escape(EBML): matroska_piece,
    rb"FORM....AIF[FC]": aiff_piece,
    rb"\.snd|dns\.": au_piece,
    rb"caff": caf_piece,
    rb"riff\x2e\x91": w64_piece,
    rb"NIST_1A": sphere_piece,
    rb"RIFF....AVI ": avi_piece,
    re.escape(ASF): asf_piece,
    b"|".join(AMR_MAGIC): amr_piece,
}
_MAGIC = re.compile(b"|".join(b"(" + pattern + b")" for pattern in _CONTAINERS), re.DOTALL)
_CUTTERS = list(_CONTAINERS.values())
_OTHER_FILES = {
    rb"version https://git-lfs": "a Git LFS pointer, not the audio itself. Fetch it with `git lfs pull`.",
    rb"\s*<(?i:!doctype|html|\?xml)": "a web page, as a failed download leaves one. Download it again.",
    rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf|Rar!|.{257}ustar": "a packed archive, not a recording. Unpack it.",
    rb"\xff\xd8\xff|\x89PNG|GIF8|%PDF|....ftyp": "a picture or a document, not a recording. Check the name.",
    rb"[!-~]+ (?:RIFF|AUDIO|\0B)": "a Kaldi archive. Name a recording in it as ARCHIVE:OFFSET, as its scp file does.",
    rb"\x93NUMPY|\x80[\x02-\x05]": "an array or a pickle, not a recording. Save its audio as WAV or FLAC.",
    rb"[\t\n\r -~\x80-\xf4]*\Z": "text, not a recording. Check the name; samples without a header need their format.",
}


def has_header(opening: bytes) -> bool:
    return bool(_MAGIC.match(opening))


def _cutter(data: Bytes, position: int) -> _Cutter | None:
    if found := _MAGIC.match(data.read(position, 16)):
        return _CUTTERS[(found.lastindex or 0) - 1]
    return _frames_piece if starts_frames(data, position) else None


def _frames_piece(data: Bytes, warn: Warn) -> tuple[Piece, int]:
    return frames_piece(data, warn, lambda place: _cutter(data, place))


def pieces_of(data: Bytes, warn: Warn) -> list[Piece]:
    if not data.size:
        raise NotAudio("is empty (0 bytes). Copy or record it again.")
    pieces, position = [], 0
    while position < data.size:
        if not (cutter := _cutter(data, position)):
            position = after_padding(data, position)
            if not (cutter := _cutter(data, position)):
                break
        piece, length = cutter(data.select(range(position, data.size)) if position else data, warn)
        pieces.append(piece)
        position += max(1, length)
    if not pieces:
        return [_unknown(data)]
    if len(pieces) > 1:
        warn(f"is {len(pieces)} files joined end to end; they are read as one recording")
    if (rest := data.read(position, 12)) and (rest[:4] == b"RIFF" or b"RIFF".startswith(rest)):
        raise AudioFault("is truncated: it ends within the header of a further part. Copy or export it again.")
    if rest:
        warn(f"has {data.size - position} bytes after the end of its audio, which are not read")
    return pieces


def _unknown(data: Bytes) -> Piece:
    head = data.read(0, 512)
    for pattern, what in _OTHER_FILES.items():
        if re.match(pattern, head, re.DOTALL):
            raise NotAudio(f"is {what}")
    return Piece(data, "any", 0, None)  # a decoder may know it


def archived(data: Bytes, offset: int) -> Bytes:
    """The recording at that place of a Kaldi archive: a WAV file, or any file behind kaldiio's `AUDIO` and a length."""
    head = data.read(offset, 8)
    if head[:5] == b"AUDIO" and len(head) > 5:
        start, length = offset + 6 + head[5], data.number(offset + 6, head[5], "little")
    elif head[:4] == b"RIFF":
        start, length = offset, 8 + int.from_bytes(head[4:], "little")
    else:
        held = "features" if head[:2] == b"\0B" else "no audio"
        raise AudioFault(f"points to {held} in its archive. Use the scp file that was written with the audio.")
    if start + length > data.size:
        raise AudioFault("is truncated: its archive ends before it does. Copy or write the archive again.")
    return data.select(range(start, start + length))
