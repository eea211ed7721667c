"""Audio as recorders, services and interrupted copies leave it."""

import io
import struct

import av
import numpy as np
import pytest
import soundfile

from helpers import RATE, noise
from spoofkit.audio.discovery import list_folder
from spoofkit.audio.reader import probe, read_audio
from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import AudioSource

SAMPLES = np.round(noise(1.5) * 32768) / 32768
OF_SOUNDFILE = ("WAV", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "FLAC", "OGG")
# The muxer, the codec, and the muxer's options.
OF_FFMPEG = {
    "mp3": ("mp3", "libmp3lame", {}),
    "bare mp3": ("mp3", "libmp3lame", {"write_xing": "0"}),
    "aac": ("adts", "aac", {}),
    "m4a": ("mp4", "aac", {}),
    "fragmented m4a": ("mp4", "aac", {"movflags": "empty_moov", "frag_duration": "500000"}),
    "opus": ("ogg", "libopus", {}),
    "webm": ("webm", "libopus", {}),
    "live webm": ("webm", "libopus", {"live": "1"}),
    "wma": ("asf", "wmav2", {}),
    "avi": ("avi", "pcm_s16le", {}),
    "flv": ("flv", "aac", {}),
    "ts": ("mpegts", "aac", {}),
}
LEFT_TO_FFMPEG = ("AU", "NIST", "avi", "flv", "ts")
WITHOUT_A_LENGTH = ("bare mp3", "aac", "fragmented m4a", "live webm", "flv", "ts")


def encoded(kind, *tracks, rate=RATE, **options):
    output = io.BytesIO()
    if kind in OF_SOUNDFILE:
        soundfile.write(output, tracks[0] if tracks else SAMPLES, rate, format=kind, **options)
        return output.getvalue()
    muxer, codec, flags = OF_FFMPEG[kind]
    with av.open(output, "w", format=muxer, options=flags) as container:
        streams = [container.add_stream(codec, rate=rate, layout="mono") for _ in tracks or [SAMPLES]]
        for stream in streams:
            stream.bit_rate = 32000
        for stream, samples in zip(streams, tracks or [SAMPLES], strict=True):
            for start in range(0, len(samples), 1600):
                frame = av.AudioFrame.from_ndarray(samples[None, start : start + 1600], format="fltp", layout="mono")
                frame.sample_rate, frame.pts = rate, start
                container.mux(stream.encode(frame))
            container.mux(stream.encode(None))
    return output.getvalue()


@pytest.fixture
def read(tmp_path):
    def samples_and_warnings(content):
        (tmp_path / "recording").write_bytes(content)
        warnings = []
        return read_audio(AudioSource(str(tmp_path / "recording")), RATE, warnings.append), " ".join(warnings)

    return samples_and_warnings


def boundaries(kind, content):
    """Where a format without a length can be cut unseen: where its packets, clusters or boxes begin and end."""
    if kind == "ts":
        return set(range(0, len(content), 188))
    with av.open(io.BytesIO(content)) as container:
        spans = [(packet.pos, packet.pos + packet.size) for packet in container.demux() if packet.size]
    slack = {"live webm": range(-20, 5), "flv": range(-4, 18), "fragmented m4a": range(8)}.get(kind, [0])
    return {place + offset for span in spans for place in span for offset in slack}


@pytest.mark.parametrize("kind", [*OF_SOUNDFILE, *OF_FFMPEG])
def test_a_cut_file_is_never_read_in_part_in_silence(read, kind):
    content = encoded(kind)
    whole, said = read(content)
    assert not said and len(whole) == pytest.approx(len(SAMPLES), abs=0.15 * RATE)
    unseen = boundaries(kind, content) if kind in WITHOUT_A_LENGTH else set()
    cuts = {*np.random.default_rng(0).integers(1, len(content), 40).tolist(), *(len(content) - 3**n for n in range(8))}
    cuts |= {content.find(mark, len(content) // 2) for mark in (b"OggS", b"\xff\xf8", b"\xff\xf3")} - {-1}
    for cut in sorted(cuts - unseen):
        try:
            samples, said = read(content[:cut])
        except SpoofkitError as error:
            assert "recording" in str(error)
        else:
            assert said or np.array_equal(samples, whole), f"{cut} of {len(content)} bytes"


@pytest.mark.parametrize("kind", [name for name in (*OF_SOUNDFILE, *OF_FFMPEG) if name not in LEFT_TO_FFMPEG])
def test_joined_and_padded_files_are_read_whole(read, kind, tmp_path):
    one, other = encoded(kind), encoded(kind, noise(0.7, seed=1))
    first, second = read(one)[0], read(other)[0]
    assert np.array_equal(read(one + bytes(2000))[0], first)
    joined = read(one + other)[0]
    assert len(joined) == pytest.approx(len(first) + len(second), abs=2)
    assert np.allclose(joined[: len(first) - 500], first[:-500], atol=1e-6)
    assert probe(AudioSource(str(tmp_path / "recording")), print).seconds == pytest.approx(len(joined) / RATE, abs=0.2)


@pytest.mark.parametrize("kind", ["WAV", "bare mp3"])
def test_pieces_at_different_rates_play_at_their_own_speeds(read, kind):
    samples, _ = read(encoded(kind, noise(1, rate=8000), rate=8000) + encoded(kind, noise(1)))
    assert len(samples) / RATE == pytest.approx(2, abs=0.3)


def with_length(length, content=None):
    content = content or encoded("WAV")
    return (
        content[:4]
        + struct.pack("<I", min(length + 36, 2**32 - 1))
        + content[8:40]
        + struct.pack("<I", length)
        + content[44:]
    )


@pytest.mark.parametrize("length", [0, 0x7FFF0000, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF, 2 * 10**9, 0x3FFFFFFF])
def test_a_placeholder_is_no_fault_even_in_each_of_several_pieces(read, length):
    samples, said = read(with_length(length))
    assert np.array_equal(samples, SAMPLES) and not said
    assert np.array_equal(read(2 * with_length(length))[0], np.tile(SAMPLES, 2))


@pytest.mark.parametrize(("error", "warning"), [(8, "8 bytes more"), (300, "300 bytes more"), (-38400, "only 20%")])
def test_a_slightly_long_or_a_stale_length_is_read_past_with_a_warning(read, error, warning):
    samples, said = read(with_length(48000 + error))
    assert np.array_equal(samples, SAMPLES) and warning in said


@pytest.mark.parametrize("length", [49000, 1_234_567_890, 3_141_592_654])
def test_any_other_overshoot_is_a_cut(read, length):
    with pytest.raises(SpoofkitError, match="truncated"):
        read(with_length(length))


@pytest.mark.parametrize(
    "tail", [b"LIST\x05\0\0\0INFOx\0id3 \2\0\0\0ab", b"TAG" + b"x" * 125, b"LIST\x50\0\0\0INFOcut", b"\n"]
)
def test_metadata_after_the_samples_is_not_audio(read, tail):
    samples, said = read(encoded("WAV") + tail)
    assert np.array_equal(samples, SAMPLES) and not said


@pytest.mark.parametrize("kind", ["OGG", "opus"])
def test_an_ogg_stream_without_its_end_mark(read, kind):
    content = bytearray(encoded(kind))
    content[content.rfind(b"OggS") + 5] &= ~4
    samples, said = read(bytes(content))
    assert np.array_equal(samples, read(encoded(kind))[0]) and "lacks the mark" in said


def test_channels_of_opposite_polarity_do_not_cancel_but_unrelated_ones_are_simply_averaged(read):
    samples, said = read(encoded("WAV", np.column_stack([SAMPLES, noise(1.5, 1) / 100 - SAMPLES]), subtype="FLOAT"))
    assert np.allclose(samples, SAMPLES, atol=0.002) and "opposite polarity" in said
    samples, said = read(encoded("WAV", np.column_stack([SAMPLES, noise(1.5, 1)]), subtype="FLOAT"))
    assert np.allclose(samples, (SAMPLES + noise(1.5, 1)) / 2) and "2 channels that differ" in said


@pytest.mark.parametrize("bits", [16, 24, 32])
def test_floats_in_an_integers_range(read, bits):
    samples, said = read(encoded("WAV", SAMPLES * 2.0 ** (bits - 1), subtype="FLOAT"))
    assert np.array_equal(samples, SAMPLES) and f"{bits}-bit" in said
    assert np.array_equal(read(encoded("WAV", SAMPLES * 4, subtype="FLOAT"))[0], SAMPLES * 4)  # merely too loud


def test_all_tracks_are_heard(read):
    samples, said = read(encoded("avi", np.zeros(8000, np.float32), SAMPLES))
    assert np.allclose(samples, SAMPLES / 2, atol=1e-4) and "2 audio tracks" in said


@pytest.mark.parametrize(("magic", "speech", "size", "comfort"), [(b"#!AMR\n", 7, 31, 8), (b"#!AMR-WB\n", 2, 32, 9)])
def test_amr_pauses_keep_their_length(read, magic, speech, size, comfort):
    rng = np.random.default_rng(0)
    talk = b"".join(bytes([speech << 3 | 4]) + rng.bytes(size) for _ in range(10))
    content = magic + talk + bytes([comfort << 3 | 4]) + rng.bytes(5) + bytes([15 << 3 | 4]) * 29 + talk
    samples, said = read(content)
    assert len(samples) == RATE and not samples[6000:10000].round(4).any() and "pauses" in said
    samples, said = read(content[:-5])
    assert len(samples) == RATE - RATE // 50 and "may have been cut short" in said


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html><title>404</title>", "web page"),
        (b"u1 " + encoded("WAV"), "ARCHIVE:OFFSET"),
        (encoded("m4a").partition(b"moov")[0][:-4], "never finished"),
        (np.random.default_rng(0).bytes(9000), "not audio in a known format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_audio_is_called_by_its_name(read, content, cause):
    with pytest.raises(SpoofkitError, match=cause):
        read(content)


def test_what_is_audio_is_decided_by_content_and_the_rest_is_named(tmp_path):
    audio = {"blob": "webm", "call.dat": "WAV", "clip.MOV": "m4a", "film.ts": "ts", "speech.txt": "NIST"}
    for name, kind in audio.items():
        (tmp_path / name).write_bytes(encoded(kind))
    for name in ("empty.wav", ".secret.wav", "types.d.ts", *(f"{number}.lab" for number in range(9))):
        (tmp_path / name).write_text("" if name == "empty.wav" else "words")
    (tmp_path / "cover.png").write_bytes(b"\x89PNG" + bytes(99))
    listing = list_folder(tmp_path)
    assert [path.rpartition("/")[2] for path in listing.audio] == sorted([*audio, "empty.wav"])
    assert listing.left_out().endswith("9 files such as 0.lab, cover.png, types.d.ts; or hidden: .secret.wav")
