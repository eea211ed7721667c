import json
import math
import re
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import kaldiio
import numpy as np
import pytest
import soundfile
import soxr
import torch
from hypothesis import given
from hypothesis import strategies as st

import spoofkit
from helpers import noise, refusal, run, scores_in, write_tables, write_wav
from spoofkit.audio import reader
from spoofkit.audio.recording import sliding_windows
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import PartOptions
from spoofkit.models.lists import score_data
from spoofkit.models.model import load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.names import locate
from spoofkit.scoring.calibration import Calibration


@pytest.fixture
def recordings(tiny_run):
    return DataDir(tiny_run / "data/eval").table("wav.scp")


@pytest.mark.parametrize("system", ["gmm", "ivector", "net", "fusion"])
def test_a_copied_model_gives_the_recipes_scores(tiny_run, tmp_path, recordings, system):
    shutil.copytree(
        tiny_run / "exp" / system, tmp_path / "model", ignore=shutil.ignore_patterns("scores", "checkpoint*", "log")
    )
    detector, expected = spoofkit.load(tmp_path / "model"), scores_in(tiny_run / f"exp/{system}/scores/eval.txt")
    for name in reversed(recordings):
        detection = detector.detect(recordings[name], prior=0.2)
        assert detection.score == pytest.approx(expected[name], abs=1e-4)
        assert detection.probability == pytest.approx(1 / (1 + 4 * math.exp(-detection.score)))
        assert detection.decision == ("bonafide" if expected[name] > detector.threshold else "spoof")
    assert {path.suffix for path in (tmp_path / "model").rglob("[!.]*") if path.is_file()} <= {".json", ".safetensors"}


def test_one_bad_file_does_not_stop_the_others(tiny_run, tmp_path, recordings):
    speech = soundfile.read(next(iter(recordings.values())))[0]
    write_wav(tmp_path / 'in/a `touch x` "é".wav', speech)
    write_wav(tmp_path / "in/phone.wav", soxr.resample(speech, 16000, 8000), 8000)
    (tmp_path / "in/b.wav").write_bytes(b"")
    done = run("local/detect.py", "--json", tiny_run / "exp/gmm", "in", "touch x |", cwd=tmp_path, check=False)
    rows = {row["file"]: "error" in row for row in map(json.loads, done.stdout.splitlines())}
    assert rows == {'in/a `touch x` "é".wav': False, "in/b.wav": True, "in/phone.wav": False, "touch x |": True}
    assert done.returncode == 1 and "b.wav is empty" in done.stderr and not (tmp_path / "x").exists()
    assert done.stderr.count("bandwidth") == 1 and re.search(
        r"phone.wav has a bandwidth of about (3\.[89]|4\.[01])", done.stderr
    )


@pytest.mark.parametrize("scan", [False, True])
def test_a_longer_recording_is_never_held_whole(tiny_run, tmp_path, scan):
    detector, peaks = spoofkit.load(tiny_run / "exp/gmm"), []
    for minutes in (2, 8):
        path = write_wav(tmp_path / "long.wav", noise(60 * minutes))
        tracemalloc.start()
        found = detector.scan(path, hop=4) if scan else [detector.detect(path)]
        assert all(math.isfinite(detection.score) for detection in found)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_an_array_is_judged_as_its_file_is(tiny_run, tmp_path, recordings):
    detector, speech = spoofkit.load(tiny_run / "exp/fusion"), soundfile.read(next(iter(recordings.values())))[0]
    path = write_wav(tmp_path / "a.wav", soxr.resample(speech, 16000, 44100), 44100)
    assert detector.detect(soundfile.read(path, dtype="int16")[0], rate=44100).score == detector.detect(path).score
    for arguments, message in (({"file": speech}, "rate=16000"), ({"file": path, "rate": 8000}, "its own rate")):
        for method in (detector.detect, detector.scan):
            with pytest.raises(spoofkit.SpoofkitError, match=message):
                method(**arguments)


def test_a_fusion_decodes_a_file_once(tiny_run, tmp_path, recordings, monkeypatch):
    decoded, decode = [], reader.decode
    monkeypatch.setattr(reader, "decode", lambda *arguments: decoded.append(1) or decode(*arguments))
    detector = spoofkit.load(tiny_run / "exp/fusion")
    detector.detect(next(iter(recordings.values())))
    assert len(decoded) == 1
    score_data(
        load_model(locate(tiny_run / "exp/fusion")),
        DataDir(tiny_run / "data/eval"),
        PartOptions(),
        False,
        tmp_path / "scores",
    )
    assert len(decoded) == 1 + len(recordings)


@given(st.integers(1, 60), st.integers(1, 12), st.integers(1, 12), st.integers(1, 9))
def test_stretches_are_whole_and_leave_nothing_out(length, size, hop, pieces):
    samples, hop = np.arange(length, dtype=np.float32), min(hop, size)
    found = list(sliding_windows(reader.Stream(1, np.array_split(samples, pieces)), size, hop))
    assert [first for first, _ in found] == sorted({*range(0, length - size + 1, hop), max(0, length - size)})
    assert all(list(stretch) == list(samples[first : first + size]) for first, stretch in found)


def test_a_scan_finds_a_planted_passage(tiny_run, tmp_path):
    train, scores = DataDir(tiny_run / "data/train"), {}
    detector, sound = spoofkit.load(tiny_run / "exp/gmm"), {}
    for name, path in train.table("wav.scp").items():
        sound[name] = np.resize(spoofkit.audio.read(path), 4 * 16000)
        scores[name] = detector.detect(sound[name], rate=16000).score
    live, spoof = max(scores, key=scores.get), min(scores, key=scores.get)
    parts = [sound[live], sound[live], sound[spoof], np.zeros(4 * 16000), sound[live], sound[live][:8000]]
    path = write_wav(tmp_path / "call.wav", np.concatenate(parts), subtype="FLOAT")
    done = run("local/detect.py", "--scan", "--json", "--hop=4", tiny_run / "exp/gmm", path)
    *found, _ = map(json.loads, done.stdout.splitlines())
    assert [(each["start"], each["end"], each["decision"]) for each in found] == [
        *((0, 4, "bonafide"), (4, 8, "bonafide"), (8, 12, "spoof"), (12, 16, "silent")),
        *((16, 20, "bonafide"), (16.5, 20.5, "bonafide")),
    ]
    assert found[2]["score"] == pytest.approx(scores[spoof])


def test_several_jobs_give_the_answers_of_one_in_the_same_order(tiny_run, tmp_path, recordings):
    files = [*recordings.values()][:6]
    files.insert(2, tmp_path / "absent.wav")
    one, three = (
        run("local/detect.py", "--json", f"--nj={n}", tiny_run / "exp/fusion", *files, check=False, own_process=True)
        for n in (1, 3)
    )
    assert one.stdout == three.stdout and len(one.stdout.splitlines()) == 7
    assert three.returncode == 1 and three.stderr.count("absent.wav") == 1


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model.json", lambda old: old.replace(b'"format_version": 4', b'"format_version": 99'), "Upgrade spoofkit"),
        ("model.json", lambda old: old[:50], "not valid JSON"),
        ("model.json", lambda old: old.replace(b'"rows"', b'"x"'), "incomplete"),
        ("weights.safetensors", lambda old: old[:-1] + b"x", "not the file that was trained"),
        ("calibration.json", lambda old: old.replace(b'256": "', b'256": "0'), "not calibrated"),
    ],
)
def test_a_damaged_model_is_refused(tiny_run, tmp_path, name, change, message):
    model = shutil.copytree(tiny_run / "exp/gmm", tmp_path / "model")
    (model / name).write_bytes(change((model / name).read_bytes()))
    with pytest.raises(spoofkit.SpoofkitError, match=message):
        spoofkit.load(model)


def test_vectors_go_to_an_archive(tiny_run, tmp_path, recordings):
    for system, size in (("ivector", 5), ("net", 32)):
        run("local/extract_vectors.py", tiny_run / "exp" / system, tiny_run / "data/eval", f"ark:{tmp_path}/v.ark")
        vectors = dict(kaldiio.load_ark(f"{tmp_path}/v.ark"))
        assert list(vectors) == list(recordings) and np.array(list(vectors.values())).shape == (20, size)
    assert "no embedding" in refusal("local/extract_vectors.py", tiny_run / "exp/gmm", tiny_run / "data/eval", "ark:-")


def test_detection_hears_past_the_opening_of_a_network_that_truncates(tiny_run, tmp_path):
    model = shutil.copytree(tiny_run / "exp/net", tmp_path / "model")
    description = json.loads((model / "model.json").read_text())
    description["settings"]["long-input"] = "truncate"
    (model / "model.json").write_text(json.dumps(description))
    ModelDir(model).write_calibration(Calibration(scale=1, offset=0, threshold=0))
    files = {
        name: write_wav(tmp_path / f"{name}.wav", np.append(noise(), noise(3) / n)) for n, name in enumerate("ab", 1)
    }
    run(
        "local/score.py",
        model,
        write_tables(tmp_path / "d", wav_scp=files, utt2spk={"a": "a", "b": "b"}),
        tmp_path / "s",
    )
    published, detector = scores_in(tmp_path / "s"), spoofkit.load(model)
    assert published["a"] == pytest.approx(published["b"], abs=1e-6)
    assert detector.detect(files["a"]).score != pytest.approx(detector.detect(files["b"]).score, abs=1e-4)


def test_the_host_programs_torch_is_left_as_it_was(tiny_run):
    def state():
        cudnn = torch.backends.cudnn
        return cudnn.enabled, cudnn.benchmark, cudnn.allow_tf32, torch.get_rng_state().tolist()

    with torch.backends.cudnn.flags(enabled=False, benchmark=True, allow_tf32=True), ThreadPoolExecutor(4) as pool:
        before, detector = state(), spoofkit.load(tiny_run / "exp/net")
        list(pool.map(lambda seed: detector.detect(noise(seed=seed), rate=16000), range(40)))
        assert state() == before
