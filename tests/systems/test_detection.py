import json
import math
import re
import shutil
import tracemalloc

import kaldiio
import numpy as np
import pytest
import soundfile
import soxr

import spoofkit
from helpers import noise, refusal, run, scores_in, write_wav
from spoofkit.kaldi._datadir import DataDir


@pytest.fixture
def recordings(tiny_run):
    return DataDir(tiny_run / "data/eval").table("wav.scp")


@pytest.mark.parametrize("system", ["gmm", "ivector", "net", "fusion"])
def test_a_copied_model_gives_the_recipes_scores(tiny_run, tmp_path, recordings, system):
    shutil.copytree(
        tiny_run / "exp" / system, tmp_path / "model", ignore=shutil.ignore_patterns("scores", "checkpoint*")
    )
    detector, expected = spoofkit.load(tmp_path / "model"), scores_in(tiny_run / f"exp/{system}/scores/eval.txt")
    for name in reversed(recordings):
        detection = detector.detect(recordings[name], prior=0.2)
        assert detection.score == pytest.approx(expected[name], abs=1e-4)
        assert detection.probability == pytest.approx(1 / (1 + 4 * math.exp(-detection.score)))
        assert detection.decision == ("bonafide" if expected[name] > detector.threshold else "spoof")
    assert {path.suffix for path in (tmp_path / "model").rglob("[!.]*") if path.is_file()} <= {
        ".json",
        ".safetensors",
        ".log",
    }


def test_one_bad_file_does_not_stop_the_others(tiny_run, tmp_path, recordings):
    speech = soundfile.read(next(iter(recordings.values())))[0]
    write_wav(tmp_path / 'in/a `touch x` "é".wav', speech)
    write_wav(tmp_path / "in/phone.wav", soxr.resample(speech, 16000, 8000), 8000)
    (tmp_path / "in/b.wav").write_bytes(b"")
    done = run("local/detect.py", "--json", tiny_run / "exp/gmm", "in", "touch x |", cwd=tmp_path, check=False)
    assert [json.loads(line)["file"] for line in done.stdout.splitlines()] == ['in/a `touch x` "é".wav', "in/phone.wav"]
    assert done.returncode == 1 and "b.wav is empty" in done.stderr and not (tmp_path / "x").exists()
    assert done.stderr.count("bandwidth") == 1 and re.search(
        r"phone.wav has a bandwidth of about (3\.[89]|4\.[01])", done.stderr
    )


def test_a_longer_recording_is_never_held_whole(tiny_run, tmp_path):
    detector, peaks = spoofkit.load(tiny_run / "exp/gmm"), []
    for minutes in (2, 8):
        path = write_wav(tmp_path / "long.wav", noise(60 * minutes))
        tracemalloc.start()
        assert math.isfinite(detector.detect(path).score)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model.json", lambda old: old.replace(b'"format_version": 1', b'"format_version": 99'), "Upgrade spoofkit"),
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
