"""Decisions that survive mild perturbations, and models that know their limits."""

import json
import math
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spoofkit
from helpers import RATE, ROOT, noise, run, scores_in, write_wav
from spoofkit.audio.reader import read_audio
from spoofkit.audio.silence import trim_silence
from spoofkit.audio.statistics import bandwidth
from spoofkit.augment.chains import STRESS_TEST
from spoofkit.augment.simulation import rms
from spoofkit.base.streams import concatenate_blocks
from spoofkit.classic.settings import SvmSettings
from spoofkit.classic.svm import fit_kernel_svm
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.front_end import FrontEnd
from spoofkit.pipeline.resolve_systems import list_systems
from spoofkit.report.report import ReportOptions, make_report
from spoofkit.scoring.calibration import Calibration, calibrate


def first_stressed(work):
    return min(DataDir(work / "data/eval_stress").column("utt2uniq"))


@pytest.fixture
def speech(tiny_run):
    return read_audio(DataDir(tiny_run / "data/eval").audio()[first_stressed(tiny_run)], RATE)


def test_the_replay_systems_features_ignore_padding_gain_and_trimming(speech):
    members = list_systems("recommended", "1", "small", "replay").systems.values()
    for front_end in (FrontEnd(config[FeatureSettings]) for config in members if config.backend != "fusion"):
        plain = concatenate_blocks(front_end.extract([speech]))
        for changed in (np.pad(speech, (1237, 50)), np.pad(speech, 70 * RATE), speech / 32):
            np.testing.assert_allclose(concatenate_blocks(front_end.extract([changed])), plain, atol=1e-4)
        trimmed = concatenate_blocks(front_end.extract([trim_silence(speech, RATE)]))
        if front_end.settings.feature_type == "waveform":  # its ends may move, by less than a frame
            assert abs(len(trimmed) - len(plain)) < RATE // 100
        else:
            assert np.median(np.abs(trimmed - plain)) < 0.01


def test_the_stress_sets_audio_is_what_its_names_say(tiny_run, speech):
    data = DataDir(tiny_run / "data/eval_stress")
    name = first_stressed(tiny_run)
    heard = {change: read_audio(data.audio()[f"{name}-{change}"], RATE) for change in STRESS_TEST}
    assert np.array_equal(heard["unchanged"], speech) and np.array_equal(heard["padded"], np.pad(speech, 8000))
    assert rms(heard["quieter"]) / rms(speech) == pytest.approx(0.1, rel=0.01)
    assert 20 * math.log10(rms(speech) / rms(heard["noisy"] - speech)) == pytest.approx(30, abs=0.1)
    assert len(heard["trimmed"]) < len(speech) and bandwidth(heard["resampled"], RATE) < 7900
    for codec in ("mp3", "aac", "opus"):
        assert 0.9 < np.corrcoef(heard[codec], speech)[0, 1] < 0.99999
        assert rms(heard[codec]) == pytest.approx(rms(speech), rel=0.01)


def test_the_report_gives_both_errors_after_each_change_and_names_what_is_fragile(tiny_run, tmp_path, caplog):
    for name in ("data", "exp/gmm"):
        shutil.copytree(tiny_run / name, tmp_path / name, ignore=shutil.ignore_patterns("*_lfcc*", "mini_audio"))
    data, threshold = DataDir(tmp_path / "data/eval_stress"), spoofkit.load(tmp_path / "exp/gmm").threshold
    planted = zip(data.utterances, data.is_bonafide(), data.column("utt2change"), strict=True)
    lines = (
        f"{name} {threshold + (1 if side and change != 'mp3' else -1 - (not side))}\n" for name, side, change in planted
    )
    (tmp_path / "exp/gmm/scores/eval_stress.txt").write_text("".join(lines))
    said = make_report(ReportOptions(stress=True), tmp_path / "data", tmp_path / "exp")
    assert "an error rate of gmm by 15 points or more." in said and "expect more errors" in said
    found = json.loads((tmp_path / "exp/results.json").read_text())["stress"]["systems"]["gmm"]
    assert found["mp3"] == {"eer": 0, "rejected": 1, "accepted": 0, "flipped": 0.5} and not any(found["aac"].values())

    assert "line, gmm holds best: its larger error is 0 %" in (tmp_path / "exp/RESULTS.md").read_text()
    (tmp_path / "exp/gmm/scores/eval_stress.txt").write_text("".join(f"{name} -99\n" for name in data.utterances))
    make_report(ReportOptions(stress=True), tmp_path / "data", tmp_path / "exp")
    assert "No system holds over a telephone line" in (tmp_path / "exp/RESULTS.md").read_text()

    (tmp_path / "exp/gmm/scores/eval_stress.txt").unlink()
    with caplog.at_level("INFO"):
        assert "not robust" not in make_report(ReportOptions(stress=True), tmp_path / "data", tmp_path / "exp")
    assert sum("stress test is skipped" in message for message in caplog.messages) == 1


def test_the_kernel_machine_scores_as_scikit_learn_does():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    vectors = np.random.default_rng(0).normal(size=(90, 4)) * [1, 10, 100, 1]
    labels = np.abs(vectors[:60, 0]) < 0.5
    theirs = make_pipeline(StandardScaler(), SVC(C=3, gamma=0.5 / 4, class_weight="balanced")).fit(vectors[:60], labels)
    ours = fit_kernel_svm(vectors[:60], labels, SvmSettings()).score(vectors[60:])
    np.testing.assert_allclose(ours, theirs.decision_function(vectors[60:]), atol=5e-3)


@given(st.lists(st.integers(-(10**5), 10**5), min_size=2, max_size=20, unique=True))
def test_no_score_claims_more_than_dev_can_show_and_the_order_is_kept(hundredths):
    calibration = Calibration(2.0, 0.5, 0.0).with_llr_bounds(bonafide_trials=9, spoof_trials=99)
    raw = np.sort(hundredths) / 100
    scores = np.array(list(map(calibration.apply, raw)))
    assert (np.diff(scores) > 0).all() and -math.log(10) < scores[0] and scores[-1] < math.log(100)
    assert list(map(calibration.undo_soft_clip, scores)) == pytest.approx(2 * raw + 0.5, rel=1e-6)
    assert calibration.apply(1.0) == 2.5  # modest claims stand as they are


def test_a_separable_dev_set_bounds_the_odds():
    is_bonafide = np.arange(60) < 20
    calibration = calibrate(np.where(is_bonafide, 5.0, -5.0), is_bonafide)
    assert (calibration.apply(-1e6), calibration.apply(1e6)) == pytest.approx((-math.log(21), math.log(41)), abs=1e-3)


def test_audio_unlike_the_training_set_is_flagged_and_an_older_model_cannot_tell(tiny_run, tmp_path):
    known = list(DataDir(tiny_run / "data/train").table("wav.scp").values())[:20]
    strange = write_wav(tmp_path / "hum.wav", noise() / 100 + np.sin(np.arange(RATE) / 50) / 2)
    done = run("local/detect.py", "--json", tiny_run / "exp/gmm", strange, *known)
    flags = [json.loads(line)["unfamiliar"] for line in done.stdout.splitlines()]
    assert flags[0] is True and sum(flags[1:]) <= 1 and re.search("hum.wav is unlike .* adapt", done.stderr)
    assert spoofkit.load(tiny_run / "exp/fusion").detect(strange).unfamiliar is True
    assert spoofkit.load(ROOT / "tests/systems/format1").detect(strange).unfamiliar is None


@pytest.mark.parametrize("system", ["gmm", "fusion"])
@pytest.mark.slow
def test_a_threshold_can_be_held_to_a_least_share_of_rejections(tiny_run, tmp_path, system):
    dev, model = DataDir(tiny_run / "data/dev"), tmp_path / "model"
    if system == "fusion":
        members = [f"--model={tiny_run}/exp/{name}" for name in ("gmm", "net")]
        run("local/fuse_scores.py", "--least-rejected=0.5", *members, dev.path, model)
    else:
        options = "--config=conf/systems/lfcc_gmm.conf", "--num-components=4", "--least-rejected=0.5"
        run("local/train_gmm.py", *options, dev.path, model)
        run("steps/score.sh", model, f"dev={dev.path}")
    scores = np.array(list(scores_in(model / "scores/dev.txt").values()))[dev.is_bonafide()]
    assert np.mean(scores < spoofkit.load(model).threshold) == 0.5


def channel_vectors(*parts):
    return concatenate_blocks(FrontEnd(FeatureSettings("channel", frame_length=128, speech_only=True)).extract(parts))


def test_opening_noise_is_not_taken_for_speech(speech):
    faint = noise(40) * 1e-3 * np.abs(speech).max()
    np.testing.assert_allclose(channel_vectors(faint, speech, faint), channel_vectors(speech), atol=0.05)


def test_a_long_recording_is_heard_as_its_utterances_and_not_its_pauses():
    utterances, pause = [noise(2, seed) * (1 + seed) / 4 for seed in range(4)], noise(1.5, 9) / 1000
    joined = channel_vectors(*(part for utterance in utterances for part in (utterance, pause)))
    singly = np.concatenate([channel_vectors(pause, utterance, pause) for utterance in utterances])
    np.testing.assert_allclose(joined, singly, atol=0.05)


def test_the_audit_and_the_stress_test_cut_the_same_silence(tiny_run):
    trimmed, stressed = (DataDir(tiny_run / "data" / name) for name in ("eval_trimmed", "eval_stress"))
    for name in set(stressed.column("utt2uniq")):
        sources = trimmed.audio()[name], stressed.audio()[f"{name}-trimmed"]
        np.testing.assert_array_equal(*(read_audio(source, RATE) for source in sources))
