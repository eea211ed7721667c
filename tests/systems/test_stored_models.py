"""What a release stored must open in every later one, and give the same answers. Never remake what is frozen here."""

import json
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file

import frozen
import spoofkit
from frozen import FORMAT_2, FORMAT_3
from helpers import noise, run, scores_in, write_tables, write_wav
from spoofkit.audio.statistics import long_term_spectrum

EXPECTED = json.loads((FORMAT_2 / "expected.json").read_text())
FEATURES = load_file(FORMAT_2 / "features.safetensors")
FRONT_ENDS = [name.removesuffix(".live.shape") for name in FEATURES if name.endswith(".live.shape")]


def test_a_model_of_format_1_still_gives_its_score(tmp_path):
    detection = spoofkit.load(Path(__file__).with_name("format1")).detect(write_wav(tmp_path / "a.wav", noise()))
    assert detection.score == pytest.approx(-12.878, abs=1e-3)


@pytest.mark.parametrize("family", ["xls_r", "whisper"])
def test_an_encoder_of_format_1_is_read_as_it_was_then(family):
    folder = frozen.FROZEN / "format1_encoders"
    scores = frozen.scores(folder / family)
    for probe, score in json.loads((folder / "expected.json").read_text())[family].items():
        assert scores[probe] == pytest.approx(score, rel=1e-4), probe


@pytest.mark.parametrize("model", ["channel_svm", "encoder_svm", "adapted", "and_fusion", "veto"])
def test_a_model_of_format_2_still_gives_its_answers(model):
    expected = EXPECTED[model]["answers"]
    for probe, score in frozen.scores(FORMAT_2 / model).items():
        assert score == pytest.approx(expected[probe]["score"], abs=1e-4), probe
    for probe, answer in frozen.answers(FORMAT_2 / model).items():
        assert answer == pytest.approx(expected[probe], abs=1e-4), probe


def test_the_models_of_format_2_keep_their_digests():
    said = run("spoofkit", "models", *(FORMAT_2 / model for model in EXPECTED)).stdout
    for model, expected in EXPECTED.items():
        assert expected["model_sha256"] in said, model


@pytest.mark.parametrize("model", ["exported", "per_phrase", "speech_only"])
def test_a_model_of_format_3_keeps_its_scores_and_its_digest(model, tmp_path):
    expected = json.loads((FORMAT_3 / "expected.json").read_text())[model]
    probes = sorted(frozen.probes().items())
    write_tables(
        tmp_path,
        wav_scp={name: write_wav(tmp_path / f"{name}.wav", samples, subtype="FLOAT") for name, samples in probes},
        utt2spk={name: name for name, _ in probes},
        utt2phrase={"live": "a", "long": "b", "replayed": "a", "short": "b"},
    )
    run("local/score.py", FORMAT_3 / model, tmp_path, tmp_path / "scores")
    assert scores_in(tmp_path / "scores") == pytest.approx(expected["scores"], abs=1e-4)
    assert expected["model_sha256"] in run("spoofkit", "models", FORMAT_3 / model).stdout


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_a_front_end_still_gives_the_features_that_stored_models_were_trained_on(front_end):
    for name, summary in frozen.feature_summaries(front_end).items():
        np.testing.assert_allclose(summary, FEATURES[f"{front_end}.{name}"], rtol=1e-4, atol=1e-3, err_msg=name)


def test_the_spectrum_that_tells_unfamiliar_audio_is_unchanged():
    spectrum = long_term_spectrum(frozen.probes()["live"], 16000)
    np.testing.assert_allclose(spectrum, FEATURES["long_term_spectrum"], atol=1e-3)
