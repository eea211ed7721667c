"""An answer never contradicts itself, in Python, in the terminal, in a spreadsheet or on the page."""

import csv
import io
import json
import shutil
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spoofkit
from frozen import FORMAT_2, probes
from helpers import RATE, ROOT, noise, run, write_wav
from tiny_networks import random_model

MODEL = FORMAT_2 / "channel_svm"
LIVE = FORMAT_2 / "live.flac"
STORED = [
    ROOT / "tests/systems/format1",
    *(FORMAT_2 / name for name in ("adapted", "and_fusion", "encoder_svm", "veto")),
]
probe_audio = cache(probes)


@pytest.fixture(scope="module")
def every_kind(tiny_run, tmp_path_factory):
    """The AASIST is not calibrated, and scores by one of its two outputs."""
    folder = tmp_path_factory.mktemp("kinds")
    aasist = random_model("aasist", folder / "aasist")
    run("spoofkit", "fuse", aasist, MODEL, folder / "both")
    trained = (tiny_run / "exp" / name for name in ("gmm", "ivector", "net", "fusion"))
    return [spoofkit.load(model) for model in (*STORED, *trained, aasist, folder / "both")]


@settings(max_examples=6)
@given(offset=st.integers(0, 8000), prior=st.floats(0.01, 0.99), shift=st.sampled_from([-1.0, -1e-6, 0.0, 1e-6]))
def test_the_decision_and_the_probability_follow_the_score(every_kind, offset, prior, shift):
    recordings = [probe_audio()[name][offset : offset + RATE] for name in ("live", "replayed")]
    for detector in every_kind:
        answers = [detector.detect(samples, prior, rate=RATE) for samples in recordings]
        threshold = answers[0].score + shift
        moved = detector.detect(recordings[0], prior, rate=RATE, threshold=threshold)
        assert moved.decision == ("bonafide" if shift < 0 else "spoof") and moved.threshold == threshold
        for answer in answers:
            assert answer.threshold == detector.threshold
            assert (answer.decision == "bonafide") == (answer.score > answer.threshold)
            odds = np.exp(answer.score) * prior / (1 - prior)
            assert answer.probability == (pytest.approx(odds / (1 + odds)) if detector.card.is_calibrated else None)


def test_a_recording_of_one_window_gets_that_windows_decision(every_kind):
    for detector in every_kind:
        for name in ("live", "replayed"):
            window, verdict = detector.scan(probe_audio()[name][: 3 * RATE], rate=RATE, verdict=True)
            assert verdict.decision == window.decision


def test_the_code_of_an_error_tells_a_bad_upload_from_a_bad_take(tmp_path):
    detector = spoofkit.load(MODEL)
    for code, audio in {
        "not_audio": bytearray(b"Dear Sir, " * 50),
        "truncated": bytearray(LIVE.read_bytes()[:9000]),
        "silent": write_wav(tmp_path / "silent.wav", np.zeros(RATE)),
        "too_short": write_wav(tmp_path / "short.wav", noise(0.05)),
    }.items():
        with pytest.raises(spoofkit.SpoofkitError) as raised:
            detector.detect(audio)
        assert raised.value.code == code
    with pytest.raises(spoofkit.SpoofkitError) as raised:
        detector.detect(LIVE, prior=2)
    assert raised.value.code is None


@pytest.fixture
def notes(tmp_path):
    for number in (1, 2):
        write_wav(tmp_path / f"notes/noise{number}.wav", noise(2, seed=number))
    shutil.copy(LIVE, tmp_path / "notes/<b>live.flac")
    shutil.copy(FORMAT_2 / "replayed.flac", tmp_path / "notes/=1+1.flac")
    (tmp_path / "notes/cut.flac").write_bytes(LIVE.read_bytes()[:9000])
    return tmp_path / "notes"


def test_the_table_has_each_outcome_each_warning_once_and_a_count(notes):
    done = run("spoofkit", "detect", MODEL, notes, check=False)
    rows = [line for line in done.stdout.splitlines() if "noise" in line]
    assert len(rows) == 2 and all("-  inconclusive" in row and "doubts: no_speech" in row for row in rows)
    assert done.stdout.endswith("4 recordings: 1 spoof, 3 inconclusive, 0 bonafide; 1 file could not be read\n")
    assert "live.flac  (doubts: narrow_band, telephone_band)" in done.stdout  # its vowels end at 3.3 kHz
    assert done.stderr.count("holds no speech") == 1 and done.returncode == 1
    printed = json.loads(run("spoofkit", "detect", "--json", MODEL, LIVE).stdout)
    assert printed == spoofkit.load(MODEL).detect(LIVE).as_dict()


def test_names_stay_text_in_the_csv_and_the_page_which_ranks_the_recordings(notes):
    done = run("spoofkit", "detect", "--csv", "--report=../page.html", MODEL, ".", cwd=notes, check=False)
    outcomes = {row["file"]: row["outcome"] for row in csv.DictReader(io.StringIO(done.stdout))}
    assert outcomes["'=1+1.flac"] == "spoof" and outcomes["cut.flac"] == "unreadable" and len(outcomes) == 5
    page = (notes.parent / "page.html").read_text()
    places = [page.index(f"<h3>{name}") for name in ("=1+1", "noise", "&lt;b&gt;live", "cut")]
    assert places == sorted(places) and "1 of 5 recordings is likely fake" in page and "<b>live" not in page
    assert spoofkit.load(MODEL).detect(LIVE).model_sha256 in page and str(ROOT) not in page


def test_a_pretrained_models_answer_follows_both_outputs_and_hides_the_cache(shared, mirror, tmp_path):
    files = sorted(shared.glob("data/PA/*dev/flac/*.flac"))[:3]
    page = tmp_path / "page.html"
    done = run("spoofkit", "detect", "--json", f"--report={page}", "pretrained:aasist_l", *files, env=mirror)
    for answer in map(json.loads, done.stdout.splitlines()):
        assert (answer["decision"] == "bonafide") == (answer["score"] > answer["threshold"])
    assert mirror["SPOOFKIT_CACHE"] not in done.stdout + page.read_text()
    assert "it called 98 % of 60 genuine recordings" in page.read_text()  # beside the flattering published EER
