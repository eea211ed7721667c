"""Score files as classifiers write them, and our own scores beside a corpus's own key."""

import json
import math

import numpy as np
import pytest

from helpers import files, prepared, run, write_tables, write_wav
from spoofkit.base.errors import SpoofkitError
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.trials import Key, read_key, read_scores


def scores(tmp_path, text, **options):
    (tmp_path / "scores").write_text(text)
    return read_scores(tmp_path / "scores", TrialOptions(**options))


@pytest.mark.parametrize(
    "row",
    [
        '{},"[{}, {}]",1',
        "{} [{}, {}]",
        "{},[{} {}]",
        "{}\ttensor([[{}, {}]])",
        "{};({}, {})",
        '{{"id": "{}", "logits": [{}, {}]}}',
        "{} {} {}",
    ],
)
def test_two_logits_give_their_difference_once_their_order_is_said(tmp_path, row):
    text = "".join(row.format(*trial) + "\n" for trial in (("u1", -1.5, 2.0), ("u2", 0.25, -1e-1), ("u3", 3.0, 1.0)))
    with pytest.raises(SpoofkitError, match="--bonafide-logit"):
        scores(tmp_path, text)
    assert scores(tmp_path, text, bonafide_logit=2) == {"u1": 3.5, "u2": -0.35, "u3": -2}


def test_two_probabilities_give_their_log_odds_and_three_numbers_are_refused(tmp_path):
    assert scores(tmp_path, "u1 [0.8, 0.2]\nu2 [0.5, 0.5]\n", bonafide_logit=1) == pytest.approx(
        {"u1": math.log(4), "u2": 0}
    )
    with pytest.raises(SpoofkitError, match="line 2: .* is not a list of 2 numbers"):
        scores(tmp_path, "u1 [1, 2]\nu2 [1, 2, 3]\n", bonafide_logit=1)


@pytest.mark.parametrize(
    ("header", "unit", "options"),
    [("prediction,confidence", 1, {}), ("decision,p", 100, {}), ("label,score", 1, {"decision_column": "label"})],
)
def test_a_confidence_takes_the_sign_of_its_decision(tmp_path, header, unit, options):
    rows = (("a", "REAL", 0.9), ("b", "FAKE", 0.8), ("c", "REAL", 0.6))
    text = f"file,{header}\n" + "".join(f"{name},{decision},{unit * p}\n" for name, decision, p in rows)
    assert scores(tmp_path, text, **options) == pytest.approx({"a": math.log(9), "b": -math.log(4), "c": math.log(1.5)})


def test_a_confidence_without_its_decision_is_refused(tmp_path):
    with pytest.raises(SpoofkitError, match="line 4: the label 'REAL.'"):
        scores(tmp_path, "file,prediction,confidence\na,REAL,0.9\nb,FAKE,0.8\nc,REAL.,0.6\n")


def test_a_score_beside_its_own_decision_or_the_true_label_stays_a_score(tmp_path):
    assert scores(tmp_path, "file,decision,score\na,real,0.9\nb,fake,0.6\n") == {"a": 0.9, "b": 0.6}
    assert scores(tmp_path, "file,label,score\na,real,0.6\nb,fake,0.8\nc,real,0.9\n")["b"] == 0.8
    assert "--decision-column" in run("local/compute_metrics.py", tmp_path / "scores", tmp_path / "scores").stderr


def test_skipped_trials_of_a_key_need_no_score_and_may_have_one(tmp_path):
    write_tables(tmp_path, key={"a": 2, "b": 3, "c": 1, "d": 1})
    key = read_key(tmp_path / "key", TrialOptions(labels="2=bonafide,3=spoof,1=skip"))
    assert key.align({"b": 0.0, "a": 1.0, "c": 5.0}, "scores").tolist() == [1, 0] and key.is_bonafide.tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("recordings", "names"),
    [
        ("round-2/wav/E_0000000{0,1}.wav", "E_00000000.wav E_00000001.wav"),
        ("wav/{1,a-1}.flac", "1 a-1"),
        ("flac/test/a0{0,1}/id1/é.flac", "a00/id1/é.flac a01/id1/é.flac"),
    ],
)
def test_our_ids_are_mapped_back_to_the_corpus_s(tmp_path, recordings, names):
    for name in files(recordings):
        write_wav(tmp_path / "c" / name)
    (key := tmp_path / "c/key.csv").write_text("{},real\n{},fake\n".format(*names.split()))
    data = prepared(tmp_path / "c", tmp_path / "data", test_set="x")["x"]
    write_tables(tmp_path, scores=dict(zip(data.utterances, (1.5, -1.5), strict=True)))
    assert json.loads(run("local/compute_metrics.py", "--json", tmp_path / "scores", key).stdout)["eer"] == 0
    run("local/export_scores.py", f"--key={key}", tmp_path / "scores", tmp_path / "out")
    assert (tmp_path / "out").read_text().split()[::2] == [name.partition(".")[0] for name in names.split()]


def test_an_ending_that_two_of_our_ids_have_matches_neither(tmp_path):
    with pytest.raises(SpoofkitError, match="such as the data directory that was scored"):
        Key(tmp_path, ["1", "2"], np.array([True, False]), {}).align({"C1-1": 0, "C2-1": 0, "C1-2": 0}, "scores")
