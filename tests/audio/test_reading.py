import gc
import hashlib
import os
import struct

import av
import numpy as np
import pytest
import soundfile

import spoofkit
from helpers import noise, write_wav
from spoofkit.audio import reader
from spoofkit.audio.byte_ranges import ByteRanges, ContainerSegment
from spoofkit.audio.ffmpeg import decode
from spoofkit.audio.reader import read_audio, stream_audio
from spoofkit.audio.statistics import bandwidth, measure_cues
from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import AudioSource

CODECS = {"mp3": "libmp3lame", "m4a": "aac", "opus": "libopus"}


def tone_file(path, rate=48000, subtype=None, seconds=2):
    """Stereo, with 440 Hz at 0.4 on the left only."""
    left = 0.4 * np.sin(2 * np.pi * 440 * np.arange(seconds * rate) / rate)
    samples = np.stack([left, 0 * left]).astype(np.float32)
    if path.suffix[1:] not in CODECS:
        return write_wav(path, samples.T, rate, subtype=subtype)
    with av.open(str(path), "w") as output:
        track = output.add_stream(CODECS[path.suffix[1:]], rate=rate, layout="stereo")
        frame = av.AudioFrame.from_ndarray(samples, format="fltp", layout="stereo")
        frame.sample_rate, frame.pts = rate, 0
        output.mux([*track.encode(frame), *track.encode(None)])
    return path


def read(path):
    return read_audio(AudioSource(str(path)), 16000)


@pytest.mark.parametrize(
    ("suffix", "rate", "subtype"),
    [("wav", 8000, "PCM_U8"), ("wav", 44100, "PCM_16"), ("wav", 96000, "PCM_24"), ("wav", 16000, "PCM_32"),
     ("wav", 22050, "DOUBLE"), ("wav", 8000, "ULAW"), ("flac", 32000, None), ("ogg", 44100, None),
     ("mp3", 44100, None), ("m4a", 44100, None), ("opus", 48000, None)],
)  # fmt: skip
def test_audio_as_people_have_it(tmp_path, suffix, rate, subtype):
    samples = read(tone_file(tmp_path / f'it\'s "é" $(x) | y.{suffix}', rate, subtype))
    assert len(samples) == pytest.approx(32000, abs=800)
    middle = samples[8000:24000]
    assert np.argmax(np.abs(np.fft.rfft(middle))) == 440 and middle.std() == pytest.approx(0.2 / 2**0.5, rel=0.06)


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "m4a", "opus"])
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tone_file(tmp_path / f"cut.{suffix}", seconds=4)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(SpoofkitError, match=f"cut.{suffix} .*truncated"):
        read(path)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(0), "empty"),
        (np.zeros(16000), "silent"),
        (noise(0.01), "too short"),
        (np.append(noise(), np.nan), "not finite"),
    ],
)
def test_unusable_audio_is_named_with_its_cause(tmp_path, samples, cause):
    with pytest.raises(SpoofkitError, match=f"bad.wav .*{cause}"):
        read(write_wav(tmp_path / "bad.wav", samples, subtype="FLOAT"))


def test_ffmpeg_leaves_no_threads_for_a_forked_loader_to_hang_on(tmp_path, request):
    path = tone_file(tmp_path / "a.flac")
    request.addfinalizer(gc.enable)
    gc.disable()
    with open(path, "rb") as stream:
        before = len(os.listdir("/proc/self/task"))
        piece = ContainerSegment(ByteRanges(stream.fileno(), [range(path.stat().st_size)]))
        decoded = np.concatenate(list(decode(piece, 48000, print, None)))
        assert len(os.listdir("/proc/self/task")) <= before
    assert np.array_equal(decoded, soundfile.read(path, dtype="float32")[0].mean(axis=1))


def test_a_file_name_is_never_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SpoofkitError, match="cannot be read"):
        read("touch sprung |")
    assert not (tmp_path / "sprung").exists()


def test_limits_are_checked_before_decoding(tmp_path, monkeypatch):
    with open(tmp_path / "huge.wav", "wb") as sparse:
        sparse.truncate(17 << 30)
    with pytest.raises(SpoofkitError, match="limit of 16 GB"):
        read(tmp_path / "huge.wav")
    monkeypatch.setattr(reader, "MAX_SECONDS", 1)
    monkeypatch.setattr(reader, "decode", None)
    with pytest.raises(SpoofkitError, match="longer than the limit"):
        read(write_wav(tmp_path / "long.wav", noise(2)))


def test_long_audio_comes_in_bounded_blocks(tmp_path):
    lengths = [
        len(block) for block in stream_audio(AudioSource(str(write_wav(tmp_path / "long.wav", noise(100)))), 16000)
    ]
    assert sum(lengths) == 1_600_000 and max(lengths) <= 1 << 18


def test_pa_files_that_soundfile_refuses_match_their_own_checksum(shared):
    refused = 0
    for path in sorted(shared.glob("data/PA/*_dev/flac/*.flac"))[:25]:
        try:
            soundfile.read(path)
        except soundfile.SoundFileError:
            refused += 1
        assert hashlib.md5((read(path) * 32768).astype("<i2").tobytes()).digest() == path.read_bytes()[26:42]
    assert refused or soundfile.__libsndfile_version__ != "1.2.2"


def test_planted_cues_and_bandwidth(tmp_path):
    cues = measure_cues([np.zeros(8000), np.full(16000, 0.1), np.full(4000, 1e-4)], 16000)
    assert cues[:5] == pytest.approx((1.75, 0.5, 0.25, -20 + 10 * np.log10(1 / 1.75), 8000), abs=1e-3)
    assert 3700 < bandwidth(read(write_wav(tmp_path / "narrow.wav", noise(1, rate=8000), 8000)), 16000) < 4200


def test_64_bit_integers(tmp_path):
    content = (noise().astype(np.float64) * 2.0**63).astype("<i8").tobytes()
    header = struct.pack("<4sI8sIHHIIHH", b"RIFF", 36 + len(content), b"WAVEfmt ", 16, 1, 1, 16000, 128000, 8, 64)
    (tmp_path / "a.wav").write_bytes(header + struct.pack("<4sI", b"data", len(content)) + content)
    np.testing.assert_allclose(spoofkit.audio.read(tmp_path / "a.wav"), noise(), atol=1e-7)


@pytest.mark.parametrize(("codec", "name"), [("aac", "a.m4a"), ("libopus", "a.mka"), ("wavpack", "a.wv")])
def test_eight_channels(tmp_path, codec, name):
    tone = (np.sin(2 * np.pi * 100 * np.arange(48000) / 48000) / 4).astype(np.float32)
    with av.open(tmp_path / name, "w") as output:
        track = output.add_stream(codec, rate=48000, layout="7.1")
        frame = av.AudioFrame.from_ndarray(np.repeat(tone, 8)[None], format="flt", layout="7.1")
        frame.sample_rate = 48000
        output.mux([*track.encode(frame), *track.encode(None)])
    assert np.argmax(np.abs(np.fft.rfft(spoofkit.audio.read(tmp_path / name)[:16000], 16000))) == 100
