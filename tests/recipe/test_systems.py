"""Particular systems, through the whole recipe."""

import json
import math
import shutil

import numpy as np
import pytest

import spoofkit
from helpers import TINY, TINY_CORPUS, TINY_GMM, run, scores_in
from spoofkit.base.tensors import load_arrays
from spoofkit.kaldi.datadir import DataDir


def test_the_synthetic_recommended_trains_on_a_tiny_encoder(tiny_run, tmp_path):
    from nnet.test_encoders import saved

    saved("whisper", tmp_path / "whisper")
    shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    tiny = f"whisper_linear,ssl-model={tmp_path}/whisper,ssl-first-layer=1,ssl-layers=2"
    words = "--systems", "recommended", "--attack-type", "synthetic", "--overrides", tiny, "--audit", "false"
    words += "--storage", "none"  # each job that stores a set would import transformers again
    run("./run.sh", "--work", tmp_path, "--stage", "1", "--stop-stage", "6", "--nj", "1", "--stress", "false", *words)
    shutil.rmtree(tmp_path / "whisper")
    name, file = (tmp_path / "data/eval/wav.scp").read_text().split()[:2]
    expected = scores_in(tmp_path / "exp/recommended/scores/eval.txt")
    assert spoofkit.load(tmp_path / "exp/recommended").detect(file).score == pytest.approx(expected[name], abs=1e-4)
    assert len(set(expected.values())) == 20


def test_fine_tuning_starts_from_the_given_weights_and_augments_only_in_training(tiny_run, tmp_path):
    shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    system = f"tuned={tiny_run}/exp/net,learning-rate=0,epochs=1,scorer=gaussian"
    system += ",augment-replay=0.5,augment-codec=0.2,augment-trim=1"
    run(
        "./run.sh",
        "--work",
        tmp_path,
        "--stage",
        "1",
        "--stop-stage",
        "5",
        "--nj",
        "1",
        "--audit",
        "false",
        "--systems",
        system,
    )
    old, new = (load_arrays(path / "weights.safetensors")[0] for path in (tiny_run / "exp/net", tmp_path / "exp/tuned"))
    assert np.array_equal(old["network.output.weight"], new["network.output.weight"]) and "classifier.quadratic" in new
    name, file = next(iter(DataDir(tmp_path / "data/eval").table("wav.scp").items()))
    assert spoofkit.load(tmp_path / "exp/tuned").detect(file).score == pytest.approx(
        scores_in(tmp_path / "exp/tuned/scores/eval.txt")[name], abs=1e-4
    )


def test_a_model_used_as_it_is_is_calibrated_fused_and_reported(tiny_run, tmp_path):
    source = tiny_run / "exp/fusion"
    before = {path: path.read_bytes() for path in source.rglob("*") if path.is_file()}
    words = [*TINY_CORPUS, "--audit", "false", "--stress", "false", "--work", tmp_path]
    said = run("./run.sh", *words, "--systems", f"theirs={source},train=false {TINY_GMM}")
    assert said.stderr.count("wrote the model") == 1 and "theirs" in said.stdout
    ours, theirs = (scores_in(folder / "scores/eval.txt") for folder in (tmp_path / "exp/theirs", source))
    assert sorted(ours, key=ours.get) == sorted(theirs, key=theirs.get)
    assert len(json.loads((tmp_path / "exp/fusion/model.json").read_text())["fusion"]["weights"]) == 2
    assert before == {path: path.read_bytes() for path in before}


def test_a_system_with_augmented_copies_is_trained_and_calibrated_on_them(tiny_run, tmp_path):
    shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    options = [
        "--overrides",
        "recommended,members=channel_svm,augmented-copies=1 channel_svm,augmented-copies=1",
        "--audit",
        "false",
    ]
    options += ["--stress", "false"]
    run(
        "./run.sh", "--work", tmp_path, *TINY, "--stage", "1", "--stop-stage", "6", "--systems", "recommended", *options
    )
    varied, model = DataDir(tmp_path / "data/dev_varied1"), tmp_path / "exp/recommended"
    assert sum(varied.is_bonafide()) == 20 == len(set(varied.column("utt2uniq"))) and len(varied.utterances) == 40
    assert json.loads((tmp_path / "exp/channel_svm/model.json").read_text())["train_utterances"] == 80
    detector, scores = spoofkit.load(model), scores_in(model / "scores/dev_varied1.txt")
    errors = [
        side != (scores[name] > detector.threshold)
        for name, side in zip(varied.utterances, varied.is_bonafide(), strict=True)
    ]
    assert sum(np.array(errors)[varied.is_bonafide()]) * 2 == sum(errors)  # as many of one kind as of the other
    assert json.loads((model / "calibration.json").read_text())["highest"] == math.log(11)  # the copies do not count
    name, file = next(iter(DataDir(tmp_path / "data/eval").table("wav.scp").items()))
    assert detector.detect(file).score == pytest.approx(scores_in(model / "scores/eval.txt")[name], abs=1e-4)


def test_a_name_stands_in_a_run_and_in_adapt(mirror, tmp_path):
    systems = f"{TINY_GMM} both=fusion,method=all,members=gmm+pretrained:lcnn_2021pa"
    systems += " tuned=pretrained:lcnn_2021pa,epochs=1,batch-size=8"
    run(
        "./run.sh",
        "--work",
        tmp_path,
        *TINY_CORPUS,
        "--audit",
        "false",
        "--stress",
        "false",
        "--systems",
        systems,
        env=mirror,
    )
    name, file = (tmp_path / "data/eval/wav.scp").read_text().split()[:2]
    found = spoofkit.load(tmp_path / "exp/both").detect(file)
    assert found.score == pytest.approx(scores_in(tmp_path / "exp/both/scores/eval.txt")[name], abs=1e-4)
    run(
        "spoofkit",
        "adapt",
        "--force",
        "pretrained:lcnn_2021pa",
        tmp_path / "data/dev",
        tmp_path / "adapted",
        env=mirror,
    )
    assert not any("not calibrated" in each for each in spoofkit.load(tmp_path / "adapted").detect(file).warnings)
