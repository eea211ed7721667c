import json
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from sklearn.metrics import roc_curve

from helpers import refusal, run
from spoofkit.scoring.evaluation import condition_masks, evaluate
from spoofkit.scoring.intervals import Bootstrap
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.summary import summarise


def test_every_official_value(shared):
    folder = shared / "reference/metrics"
    expected = json.loads((folder / "expected.json").read_text())
    for name, values in expected["cm"].items():
        ours = summarise(folder / name, folder / name, TrialOptions(), False, "")
        values["cllr"] = values.pop("cllr_stable_not_official", values["cllr"])
        if by_attack := values.pop("eer_per_attack", None):
            assert ours["eer_by_attack"] == pytest.approx(by_attack, abs=1e-9, rel=0)
        assert {metric: ours[metric] for metric in values} == pytest.approx(values, abs=1e-9, rel=0), name
    for case in expected["tandem"]:
        ours = summarise(folder / case["cm"], folder / case["cm"], TrialOptions(), False, str(folder / case["asv"]))
        if "refused" in case:
            assert "min_tdcf_2019" not in ours and any("t-DCF" in warning for warning in ours["warnings"])
        else:
            for metric in ("min_tdcf_2019", "min_tdcf_2021"):
                assert ours[metric] == pytest.approx(case[metric], abs=1e-9, rel=0)


def metrics(*words):
    return json.loads(run("local/compute_metrics.py", "--json", *words).stdout)


def test_the_organisers_baseline(shared):
    data = shared / "data"
    asv = data / "LA/ASVspoof2019_LA_asv_scores/ASVspoof2019.LA.asv.eval.gi.trl.scores.txt"
    result = metrics(
        f"--asv-scores={asv}", data / "scores/2019la.eval.B01.txt", data / "protocols/ASVspoof2019.LA.cm.eval.trl.txt"
    )
    assert (round(100 * result["eer"], 3), round(result["min_tdcf_2019"], 6)) == (9.572, 0.235936)
    assert len(result["eer_by_attack"]) == 13


@pytest.mark.parametrize(
    ("scores", "key", "options", "expected"),
    [
        ("2017.eval.gmm.txt", "ASVspoof2017_V2_eval.trl.txt", [], 13.791),
        ("2017.dev.cosine.txt", "ASVspoof2017_V2_dev.trl.txt", [], 10.645),
        ("2019la.dev.gmm_lfcc.csv", "ASVspoof2019.LA.cm.dev.trl.txt", ["--higher-is-spoof"], 0.590),
    ],
)
def test_score_files_as_their_authors_saved_them(shared, scores, key, options, expected):
    assert (
        round(100 * metrics(*options, shared / "data/scores" / scores, shared / "data/protocols" / key)["eer"], 3)
        == expected
    )


def test_eer_agrees_with_scikit_learns_curve():
    rng = np.random.default_rng(0)
    is_bonafide = rng.random(999) < 0.3
    scores = rng.normal(size=999) + 2 * is_bonafide
    false_alarms, hits, _ = roc_curve(is_bonafide, scores, drop_intermediate=False)
    nearest = np.argmin(np.abs(1 - hits - false_alarms))
    assert eer(scores, is_bonafide) == pytest.approx((1 - hits + false_alarms)[nearest] / 2)


@given(st.lists(st.integers(-50, 50), min_size=4, max_size=40, unique=True), st.randoms(use_true_random=False))
def test_eer_depends_only_on_the_ranking(values, random):
    scores, is_bonafide = np.array(values, float), np.arange(len(values)) % 2 == 0
    order = random.sample(range(len(values)), len(values))
    assert eer(np.exp(scores[order] / 9), is_bonafide[order]) == eer(scores, is_bonafide)


def test_ties_and_a_wrong_sign_are_pointed_out_and_left_alone():
    is_bonafide = np.array([True, True, False, False])
    tied = evaluate(np.zeros(4), is_bonafide)
    assert (tied["eer"], tied["eer_rocch"], tied["cllr"]) == (1.0, 0.5, 1.0) and "convex-hull" in tied["warnings"][0]
    inverted = evaluate(np.arange(4.0), is_bonafide)
    assert inverted["eer"] == 1.0 and "sign" in inverted["warnings"][0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [("u1 1\nu2 2\n", "no score for 1 of the 3 trials.*u3"), ("u1 1\nu2 2\nu3 3\nu2 4\n", "line 4: repeated ids: u2"),
     ("u1 1\nu2 nan\nu3 3\n", "line 2.*u2"), ("u1 1\nu2 2\nu3 3\nu4 4\n", "u4.*--ignore-extra")],
)  # fmt: skip
def test_bad_scores_are_refused_by_name(tmp_path, lines, message):
    (tmp_path / "key").write_text("u1 spoof\nu2 bonafide\nu3 spoof\n")
    (tmp_path / "scores").write_text(lines)
    assert re.search(message, refusal("local/compute_metrics.py", tmp_path / "scores", tmp_path / "key"))


def test_attacks_meet_all_bona_fide_trials_and_codecs_their_own():
    is_bonafide = np.array([True, True, False, False])
    assert condition_masks(is_bonafide, ["-", "-", "A", "B"])["A"].tolist() == [True, True, True, False]
    assert condition_masks(is_bonafide, ["x", "y", "x", "y"])["x"].tolist() == [True, False, True, False]


@pytest.mark.parametrize("speakers", [0, 20])
def test_the_interval_covers_a_known_eer_95_times_in_100(speakers):
    rng, is_bonafide, trials = np.random.default_rng(0), np.arange(400) % 2 == 0, 400
    talker = np.arange(400) // 20
    bootstrap = Bootstrap(is_bonafide, [str(n) for n in talker] if speakers else (), resamples=300)
    assert bootstrap.by_speaker == bool(speakers)
    speaker_spread = 0.5 if speakers else 0.0
    truth, covered = ndtr(-1.25 / math.hypot(1, speaker_spread)), 0
    for _ in range(trials):
        margins = 1.25 + speaker_spread * rng.normal(size=20)[talker]
        low, high = bootstrap.interval(bootstrap.eers(rng.normal(size=400) + np.where(is_bonafide, margins, -margins)))
        covered += low <= truth <= high
    assert 0.92 <= covered / trials <= 0.98


def test_the_iso_rates_worked_by_hand(tmp_path):
    """Attack A scores 1 to 100, B scores -99 to 0, and the bona fide trials 90.5 to 109.5."""
    trials = [("spoof", "A", n) for n in range(1, 101)] + [("spoof", "B", -n) for n in range(100)]
    trials += [("bonafide", "-", n + 0.5) for n in range(90, 110)]
    (tmp_path / "key.csv").write_text(
        "id,label,attack\n" + "".join(f"t{n},{t[0]},{t[1]}\n" for n, t in enumerate(trials))
    )
    for sign, options in ((1, ["--threshold=92"]), (-1, ["--threshold=-92", "--higher-is-spoof"])):
        (tmp_path / "scores").write_text("".join(f"t{n} {sign * t[2]}\n" for n, t in enumerate(trials)))
        found = json.loads(
            run("local/compute_metrics.py", "--json", *options, tmp_path / "scores", tmp_path / "key.csv").stdout
        )
        assert (found["bpcer"], found["apcer"], found["apcer_pooled"], found["worst_attack"]) == (0.1, 0.08, 0.04, "A")
        assert [found[f"bpcer_at_apcer_{percent}"] for percent in (1, 5, 10)] == [0.45, 0.25, 0]
