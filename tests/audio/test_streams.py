"""Audio that states no length, and a telephone system's files without a header."""

import errno
import io
import os
import tempfile

import av
import numpy as np
import pytest
import soundfile

from audio.test_untidy_files import SAMPLES, WITHOUT_A_LENGTH, encoded
from helpers import RATE, noise
from spoofkit.audio.discovery import list_folder
from spoofkit.audio.input import AudioInput
from spoofkit.audio.reader import probe
from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.kaldi.datadir import AudioSource

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
TONE = (0.3 * np.sin(2 * np.pi * 440 * np.arange(2 * RATE) / RATE)).astype(np.float32)


class Pipe:
    """It cannot seek, in either direction of use."""

    def __init__(self, content=b""):
        self.buffer = io.BytesIO(content)
        self.read, self.write = self.buffer.read, self.buffer.write


def written_to_a_pipe(muxer, codec, samples=SAMPLES, rate=RATE):
    pipe = Pipe()
    with av.open(pipe, "w", format=muxer) as container:
        stream = container.add_stream(codec, rate=rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], format="fltp", layout="mono")
        frame.sample_rate = rate
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return pipe.buffer.getvalue()


def read(audio, **options):
    """Return the samples at their own rate, that rate, and the warnings."""
    warnings = []
    stream = AudioInput(audio, **options).stream_live(None, warnings.append)
    return np.concatenate(list(stream.blocks)), stream.rate, warnings


@pytest.mark.parametrize("arrives_as", [bytearray, Pipe])
@pytest.mark.parametrize(
    ("muxer", "codec"),
    [
        *((muxer, "pcm_s16le") for muxer in ("wav", "w64", "caf", "matroska", "avi")),
        *((muxer, "pcm_s16be") for muxer in ("au", "aiff", "caf")),
        ("wav", "pcm_f32le"),
        ("flac", "flac"),
    ],
)
def test_what_ffmpeg_writes_to_a_pipe_is_whole(muxer, codec, arrives_as, capfd):
    samples, _, warnings = read(arrives_as(written_to_a_pipe(muxer, codec)))
    assert np.array_equal(samples, SAMPLES) and not warnings and not capfd.readouterr().err


@pytest.mark.parametrize("arrives_as", [bytearray, Pipe])
@pytest.mark.parametrize("kind", [*WITHOUT_A_LENGTH, "flac", "wav", "w64", "caf"])
def test_a_stream_without_a_length_is_whole_wherever_it_ends(kind, arrives_as):
    long = noise(6)
    if kind in WITHOUT_A_LENGTH:
        content = encoded(kind, long)
    else:
        content = written_to_a_pipe(kind, "flac" if kind == "flac" else "pcm_s16le", long)
    if kind == "flac":  # one frame is all that the encoder got, so it knew the length
        content = content[:22] + bytes(4) + content[26:]
    whole = read(bytearray(content))[0]
    cuts = {*np.random.default_rng(0).integers(len(content) // 2, len(content), 12).tolist()}
    for mark in (b"\xa3", b"moof", b"mdat"):
        cuts |= {content.rfind(mark) + offset for offset in (-2, 1, 6) if mark in content[len(content) // 2 :]}
    for cut in cuts:
        samples = read(arrives_as(content[:cut]))[0]
        assert len(samples) / len(whole) == pytest.approx(cut / len(content), abs=0.1), cut
        np.testing.assert_allclose(samples[:-3000], whole[: len(samples) - 3000], atol=1e-5)


def telephone_file(suffix):
    """Return the bytes, and their rate."""
    if suffix == "g722":
        return written_to_a_pipe("g722", "g722", TONE), RATE
    rate = RATE if suffix == "sln16" else 8000
    content = io.BytesIO()
    subtype = {"gsm": "GSM610", "ulaw": "ULAW", "alaw": "ALAW"}.get(suffix, "PCM_16")
    soundfile.write(content, TONE[:: RATE // rate], rate, subtype, format="RAW")
    return content.getvalue(), rate


@pytest.mark.parametrize("suffix", ["gsm", "g722", "ulaw", "alaw", "sln", "sln16"])
def test_asterisks_files_are_read_by_their_extension(tmp_path, suffix):
    content, rate = telephone_file(suffix)
    (path := tmp_path / f"call.{suffix.upper()}").write_bytes(content)
    samples, found_rate, warnings = read(path)
    assert (found_rate, len(samples), warnings) == (rate, 2 * rate, [])
    assert np.argmax(np.abs(np.fft.rfft(samples[rate:]))) == 440 and samples.std() == pytest.approx(0.212, rel=0.1)
    assert list_folder(tmp_path).audio == [str(path)] and probe(AudioSource(str(path))).seconds == 2
    if suffix in ("gsm", "g722"):
        assert np.array_equal(read(Pipe(content), format=suffix)[0], samples)

    path.write_bytes(encoded("WAV"))
    assert np.array_equal(read(path)[0], SAMPLES)
    path.write_text("\ufeff\r\nMicrosoft Visual Studio Solution File\r\n")
    with pytest.raises(SpoofkitError, match="is text"):
        read(path)


def test_a_wrong_codec_or_rate_is_refused():
    with pytest.raises(SpoofkitError, match="is not GSM"):
        read(bytearray(telephone_file("sln")[0]), format="gsm")
    with pytest.raises(SpoofkitError, match="always has a rate of 16000"):
        read(bytearray(9000), format="g722", rate=8000)


@pytest.mark.parametrize("head", [b"#!SILK_V3", b"\x02#!SILK_V3"])
def test_a_voice_note_in_silk_is_called_so(head):
    with pytest.raises(SpoofkitError, match="SILK voice note"):
        read(bytearray(head + b"abc" * 999))


def test_a_full_disk_is_not_blamed_on_the_recording(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", refuse)
    with pytest.raises(SpoofkitError, match="cannot write a temporary file .*TMPDIR.* disk is full") as caught:
        read(Pipe(encoded("WAV")))
    assert not isinstance(caught.value, UnreadableAudio)
