"""A front end in a user's own file, and features that were made elsewhere."""

import json

import kaldiio
import numpy as np
import pytest

import spoofkit
from examples import OWN_FILES
from helpers import noise, refusal, run, scores_in, write_tables, write_wav
from spoofkit.features.plugin_options import read_front_end
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.stored_features import FeatureReader

FRONT = OWN_FILES["my_front.py"]


@pytest.fixture
def data(tmp_path):
    files = {name: write_wav(tmp_path / f"{name}.wav", noise(0.3 * n, n)) for n, name in enumerate("abcd", 1)}
    labels = dict(zip(files, ["bonafide", "spoof"] * 2, strict=True))
    own = {name: name for name in files}
    return write_tables(tmp_path / "data", wav_scp=files, utt2spk=own, spk2utt=own, utt2label=labels)


def test_its_options_and_ours_count_and_an_edit_outdates_its_features_but_not_a_model(tmp_path, data):
    (path := tmp_path / "my_front.py").write_text(FRONT)
    (conf := tmp_path / "mine.conf").write_text("--feature-type=my_front.py\n--bands=5\n--delta-order=1\n")
    make = "steps/make_feats.sh", conf, data, tmp_path / "stored", tmp_path / "feats"
    run(*make)
    stored = kaldiio.load_scp(f"{tmp_path}/stored/feats.scp")["a"]
    samples = spoofkit.audio.read(tmp_path / "a.wav")
    assert stored.shape == (28, 10)
    np.testing.assert_array_equal(spoofkit.features.compute(str(path), samples, 16000, bands=5, delta_order=1), stored)

    run("local/train_gmm.py", "--num-components=2", tmp_path / "stored", model := tmp_path / "model")
    assert "front_end.py" in refusal("local/score.py", model, data, tmp_path / "before")
    run("local/score.py", "--trust-code", model, data, tmp_path / "before")
    path.write_text(FRONT.replace("np.log(", "np.sqrt("))
    assert "made stored" in run(*make).stderr
    run("local/score.py", "--trust-code", model, tmp_path / "stored", tmp_path / "after")
    assert scores_in(tmp_path / "after") == scores_in(tmp_path / "before")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(FeatureExtractor)", "", "my_front.py must define one subclass of spoofkit.features.FeatureExtractor"),
        ("bands = ", "num_ceps = ", "my_front.py declares num_ceps, which is one of our options"),
        ("samples, rate):", "samples):", "a: .*my_front.py line 9: TypeError"),
        ("np.hanning(rate // 40)", "np.hanning(3)", "a: .*my_front.py line 11: ValueError"),
        ("1e-10)", "1e-10)[0]", r"a: .*my_front.py line 9: .* the shape \(24,\)"),
        ("1e-10)", "1e-10).T", "b: .*my_front.py line 9: .* 58 dimensions, and before that 28"),
        ("1e-10)", "1e-10) * np.nan", "a: .*my_front.py line 9: .* not finite"),
        ("return ", "", "a: .*my_front.py line 9: .* array of object"),
    ],
)
def test_a_mistake_in_it_is_named_by_its_line_and_the_utterance(tmp_path, data, old, new, message):
    (tmp_path / "my_front.py").write_text(FRONT.replace(old, new))
    (tmp_path / "mine.conf").write_text("--feature-type=my_front.py\n")
    with pytest.raises(spoofkit.SpoofkitError, match=message):
        front_end, reader = FrontEnd(read_front_end(tmp_path / "mine.conf")), FeatureReader(DataDir(data))
        [reader.matrix(name, front_end) for name in "ab"]


def kaldi_features(folder, count, seed=0):
    """The classes differ in their first dimension alone."""
    rng, labels = np.random.default_rng(seed), {f"u{seed}_{n:02}": ("spoof", "bonafide")[n % 2] for n in range(count)}
    write_tables(folder, utt2spk={name: name for name in labels}, utt2label=labels)
    shift = {"spoof": 0, "bonafide": np.eye(4)[0] * 3}
    matrices = {name: np.float32(rng.normal(size=(40, 4)) + shift[label]) for name, label in labels.items()}
    kaldiio.save_ark(f"{folder}/feats.ark", matrices, scp=f"{folder}/feats.scp")
    return folder


@pytest.mark.slow
def test_external_features_go_through_every_stage_and_their_model_refuses_audio(tmp_path, data):
    work = tmp_path / "work"
    run("local/prepare_data.py", "--test-set=more", "custom", kaldi_features(tmp_path / "more", 4, 1), work / "data")
    words = "./run.sh", "--recipe", "custom", "--corpus", kaldi_features(tmp_path / "kaldi", 30), "--work", work
    assert "features=external" in refusal(*words, "--systems", "lfcc_gmm")
    words += "--systems", "gmm=lfcc_gmm,features=external,num-components=2,delta-order=1", "--train-sets", "more"
    assert "gmm" in run(*words, "--rehearse", "true").stdout
    run(*words)
    assert json.loads((work / "exp/results.json").read_text())["systems"]["gmm"]["sets"]["eval"]["eer"] == 0
    assert json.loads((work / "exp/gmm/model.json").read_text())["rows"] == 8
    assert "are external" in refusal("local/score.py", work / "exp/gmm", data, tmp_path / "scores")
    with pytest.raises(spoofkit.SpoofkitError, match="made elsewhere"):
        spoofkit.load(work / "exp/gmm").detect(tmp_path / "a.wav")


def test_features_that_only_claim_to_be_ours_are_warned_of(tmp_path, data):
    words = (
        "--features=lfcc",
        "--num-ceps=4",
        "--delta-order=0",
        "--num-components=1",
        kaldi_features(tmp_path / "k", 4),
    )
    assert "--features=external" in run("local/train_gmm.py", *words, tmp_path / "model").stderr
    assert "unknown origin" in run("local/score.py", tmp_path / "model", data, tmp_path / "scores").stderr
