"""Audio as a product gets it: from memory and pipes, on several channels, and often with nothing to score."""

import base64
import hashlib
import io
import json
import os
import subprocess
import traceback
from concurrent.futures import ThreadPoolExecutor

import av
import numpy as np
import pytest
import soundfile
import soxr

import non_speech
import spoofkit
from helpers import ENVIRONMENT, RATE, ROOT, noise, refusal, run, write_wav
from spoofkit.audio.reader import read_audio
from spoofkit.kaldi.datadir import AudioSource, DataDir

MODEL = ROOT / "tests/systems/format1"
FIRST, SECOND = (ROOT / f"egs/mini/speech/{name}/conf-waitforleader.g722" for name in ("en", "fr"))


def spoken(path, seconds=3):
    with av.open(path, format="g722") as container:
        steps = np.concatenate([frame.to_ndarray()[0] for frame in container.decode()])
    return np.resize(steps, round(seconds * RATE)) / np.float32(32768)


def encoded(tracks, container, codec):
    """Each track is frames × channels."""
    content = io.BytesIO()
    with av.open(content, "w", format=container) as output:
        layouts = [("mono", "stereo")[track.shape[1] - 1] for track in tracks]
        streams = [output.add_stream(codec, rate=RATE, layout=layout) for layout in layouts]
        for stream, track, layout in zip(streams, tracks, layouts, strict=True):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(track.T), format="fltp", layout=layout)
            frame.sample_rate = RATE
            output.mux([*stream.encode(frame), *stream.encode(None)])
    return content.getvalue()


class Trickle(io.RawIOBase):
    """A pipe that tells how much has been taken from it."""

    def __init__(self, content):
        self.content, self.taken = content, 0

    def read(self, count):
        block = self.content[self.taken :][: min(count, 700)]
        self.taken += len(block)
        return block


@pytest.fixture(scope="module")
def detector():
    return spoofkit.load(MODEL)


CODINGS = {"wav": "pcm_s16le", "flac": "flac", "mp3": "libmp3lame", "adts": "aac", "webm": "libopus", "mp4": "aac"}


@pytest.mark.parametrize("container", CODINGS)
def test_memory_and_pipes_give_the_answer_of_the_file(detector, tmp_path, container):
    (path := tmp_path / "call").write_bytes(
        content := encoded([spoken(FIRST, 12)[:, None]], container, CODINGS[container])
    )
    expected = detector.detect(path).score
    for given in (content, bytearray(content), memoryview(content), io.BytesIO(content), Trickle(content)):
        assert detector.detect(given).score == expected

    pipe, of_file = Trickle(content), list(detector.scan(path, hop=4))
    found = [(each, pipe.taken / len(content)) for each in detector.scan(pipe, hop=4)]
    assert [each.score for each, _ in found[:3]] == pytest.approx([each.score for each in of_file[:3]], abs=1e-3)
    assert found[-1][0].end == pytest.approx(of_file[-1].end, abs=0.1)
    assert found[0][1] < 0.5 or container == "mp4"  # its index comes last


def test_a_pipe_is_checked_and_heard_to_its_end_as_a_file_is(detector):
    wav = encoded([spoken(FIRST, 6)[:, None]], "wav", "pcm_s16le")
    *_, last = detector.scan(Trickle(wav + wav))
    assert last.end == 12 and "2 files joined" in last.warnings[0]
    soundfile.write(big := io.BytesIO(), spoken(FIRST), RATE, format="WAV", endian="BIG")
    assert next(detector.scan(Trickle(big.getvalue()))).score == detector.detect(big.getvalue()).score
    with pytest.raises(spoofkit.SpoofkitError, match="<stream> is truncated"):
        list(detector.scan(Trickle(wav[:-9000])))


@pytest.mark.parametrize(
    ("format", "subtype"),
    [
        *{"mulaw": "ULAW", "alaw": "ALAW", "u8": "PCM_U8", "s16le": "PCM_16", "s16be": "PCM_16"}.items(),
        *{"s24le": "PCM_24", "s32le": "PCM_32", "f32le": "FLOAT"}.items(),
    ],
    ids=str,
)
def test_samples_without_a_header_are_read_as_libsndfile_reads_them(detector, format, subtype):
    form, content = {"subtype": subtype, "endian": "BIG" if "be" in format else "LITTLE", "format": "RAW"}, io.BytesIO()
    soundfile.write(content, soxr.resample(spoken(FIRST, 4), RATE, 8000), 8000, **form)
    samples, _ = soundfile.read(io.BytesIO(content.getvalue()), samplerate=8000, channels=1, **form)
    expected = detector.detect(samples, rate=8000).score
    assert detector.detect(content.getvalue(), format=format, rate=8000).score == expected
    (stretch,) = detector.scan(Trickle(content.getvalue()), format=format, rate=8000)
    assert stretch.score == pytest.approx(expected, abs=1e-3)


def test_no_message_holds_audio(detector):
    raw = (spoken(FIRST) * 32767).astype("<i2").tobytes()
    wav, closed = encoded([spoken(FIRST)[:, None]], "wav", "pcm_s16le"), io.BytesIO()
    closed.close()
    mistakes = [
        ({"file": raw}, "--format"),
        ({"file": bytearray(raw), "rate": RATE}, "give their format too"),
        ({"file": raw, "format": "s16le"}, "do not tell their rate"),
        ({"file": wav, "format": "mulaw", "rate": 8000}, "has a header"),
        ({"file": raw, "format": "ulaw", "rate": 8000}, "Did you mean mulaw"),
        *(({"file": text}, "no file's name") for text in (wav.decode("latin-1"), base64.b64encode(wav).decode())),
        ({"file": io.TextIOWrapper(io.BytesIO(wav))}, "open as text"),
        ({"file": closed}, "open, binary and blocking"),
        ({"file": [raw], "rate": RATE}, "Give numbers"),
        *(({"file": wav, name: raw}, "type bytes") for name in ("prior", "threshold", "channel", "format")),
        ({"file": noise(), "rate": raw}, "type bytes"),
    ]
    for arguments, remedy in mistakes:
        for method in (detector.detect, lambda **arguments: list(detector.scan(**arguments))):
            with pytest.raises(spoofkit.SpoofkitError, match=remedy) as refused:
                method(**arguments)
            assert len(str(refused.value)) < 300 and len("".join(traceback.format_exception(refused.value))) < 9000
    with pytest.raises(spoofkit.SpoofkitError, match="what it said is not text"):
        read_audio(AudioSource(f"cat {FIRST} >&2; false", is_command=True), RATE)


def test_bytes_are_always_audio_even_if_they_name_a_file(detector, tmp_path):
    name = os.fsencode(write_wav(tmp_path / "a.wav", spoken(FIRST)))
    for upload in (name, bytearray(name)):
        for method in (detector.detect, detector.embed, lambda audio: list(detector.scan(audio))):
            with pytest.raises(spoofkit.SpoofkitError, match="<bytes> is text"):
                method(upload)


def test_a_channel_is_judged_as_if_it_were_alone(detector):
    sides = np.column_stack([spoken(FIRST), spoken(SECOND), spoken(FIRST)[::-1]])
    alone = [detector.detect(side, rate=RATE).score for side in sides.T]
    forms = [{"file": sides, "rate": RATE}, {"file": encoded([sides[:, :2], sides[:, 2:]], "mov", "pcm_s16le")}]
    for form in forms:
        assert [detector.detect(**form, channel=n).score for n in range(3)] == pytest.approx(alone, abs=1e-3)
        assert detector.detect(**form).score == pytest.approx(alone[detector.detect(**form).channel], abs=1e-3)
        with pytest.raises(spoofkit.SpoofkitError, match="has no channel 3: it has 3"):
            detector.detect(**form, channel=3)


@pytest.mark.parametrize(
    ("other", "differs"),
    [
        (lambda x: x / 2, False),
        (lambda x: -x, False),
        (lambda x: noise(3) / 1e4, False),
        (lambda x: np.roll(x, 3), True),  # a second microphone
        (lambda x: spoken(SECOND) / 20, True),  # a faint caller
    ],
)
def test_only_channels_that_really_differ_are_judged_apart(detector, other, differs):
    both = np.column_stack([spoken(FIRST), other(spoken(FIRST))])
    for form in ({"file": both, "rate": RATE}, {"file": encoded([both], "mp3", "libmp3lame")}):
        assert (detector.detect(**form).channel is not None) == differs


def test_the_command_answers_for_each_channel_while_the_pipe_is_open(detector):
    content = encoded([np.column_stack([spoken(FIRST, 8), spoken(SECOND, 8)])], "wav", "pcm_s16le")
    words = [ROOT / "local/detect.py", "--json", "--verdict", "--channel=each", MODEL, "-"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
        process.stdin.write(content[: (cut := 5 * len(content) // 8)])
        process.stdin.flush()
        with ThreadPoolExecutor() as pool:
            try:
                early = pool.submit(lambda: [json.loads(process.stdout.readline()) for _ in range(2)]).result(60)
            finally:
                process.stdin.write(content[cut:])
                process.stdin.close()
        *_, first, second = map(json.loads, process.stdout)
    assert [(each["channel"], each["end"], each["audio_sha256"]) for each in early] == [(0, 4, None), (1, 4, None)]
    assert early[1]["score"] == pytest.approx(detector.detect(spoken(SECOND, 4), rate=RATE).score, abs=1e-3)
    assert first["audio_sha256"] == hashlib.sha256(content).hexdigest() and "passages" in second
    assert "name it once" in refusal("local/detect.py", MODEL, "-", "-", input="")


def test_stage_0_picks_a_channel_or_warns(tmp_path):
    for number, label in enumerate(("real", "fake")):
        both = np.column_stack([noise(seed=number), noise(seed=9)])
        write_wav(tmp_path / f"it's here/{label}/a.wav", both, subtype="FLOAT")
    words = "local/prepare_data.py", "--test-set=x", "custom", tmp_path / "it's here", tmp_path / "data"
    assert run(*words).stderr.count("channels that differ") == 1
    assert "has no channel 2" in refusal(*words, "--channel=2")
    assert "differ" not in run(*words, "--channel=1").stderr
    run("local/prepare_data.py", "--test-set=y", "custom", tmp_path / "data/x", tmp_path / "again")
    for source in (*DataDir(tmp_path / "data/x").audio().values(), *DataDir(tmp_path / "again/y").audio().values()):
        assert not source.is_command and np.array_equal(read_audio(source, RATE), noise(seed=9))
    piped = AudioSource("cat 'a | b.wav'", is_command=True, channel=1)
    assert AudioSource.from_wav_scp(piped.as_wav_scp()) == piped


@pytest.mark.parametrize("kind", non_speech.KINDS)
def test_what_is_not_speech_is_flagged_and_in_a_scan_silent(detector, kind):
    sounds = [non_speech.made(kind, seed) for seed in range(500, 510)]
    assert sum(next(detector.scan(sound, rate=RATE)).decision == "silent" for sound in sounds) >= 9
    found = detector.detect(sounds[0], rate=RATE)
    assert found.doubts[0] == "no_speech" and found.speech_seconds == 0 and found.decision in ("bonafide", "spoof")


def test_speech_is_measured_at_any_level(detector):
    speech = np.pad(spoken(FIRST, 2), 2 * RATE)
    for gain in (1, 0.01):
        found = detector.detect(speech * gain, rate=RATE)
        assert 1.7 < found.speech_seconds < 2.3 and not {"no_speech", "too_short"} & set(found.doubts)
    assert "too_short" in detector.detect(spoken(FIRST)[8000:10400], rate=RATE).doubts
    found = detector.detect(soxr.resample(speech, RATE, 8000), rate=8000)
    assert "narrow_band" in found.doubts and "channel_svm_telephone" in " ".join(found.warnings)


def test_a_decision_can_be_traced(tiny_run, tmp_path):
    model, path = tiny_run / "exp/fusion", write_wav(tmp_path / "a.wav", spoken(FIRST))
    found = json.loads(run("local/detect.py", "--json", model, path).stdout)
    listed = (
        "find . -regex '.*/\\(model\\|calibration\\|familiar\\|weights\\)\\.[a-z]*' -printf '%P\\n' | LC_ALL=C sort"
    )
    assert found["model_sha256"] == run("bash", "-c", f"{listed} | xargs sha256sum | sha256sum", cwd=model).stdout[:64]
    assert found["audio_sha256"] == run("sha256sum", path).stdout[:64]

    said = run("spoofkit", "models", model, MODEL).stdout
    dev = json.loads((tiny_run / "exp/results.json").read_text())["systems"]["gmm"]["sets"]["dev"]
    labels = DataDir(tiny_run / "data/train").is_bonafide()
    member = next(part for part in said.split("\n\n") if part.startswith(f"{model}, member gmm"))
    assert f"an EER of {100 * dev['eer']:.1f} %" in member and f"with spoofkit {found['version']}" in member
    assert f"{sum(labels)} bona fide and {labels.count(False)} spoofed utterances" in member
    assert found["model_sha256"] in said and "not recorded" in said.split(str(MODEL))[1]
