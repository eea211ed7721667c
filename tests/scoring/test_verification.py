"""ASVspoof 5's track 2."""

import json

import numpy as np
import pytest

import spoofkit
from helpers import refusal, run

KINDS = ("target", "nontarget", "spoof")


def write_rows(path, rows):
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize(
    ("name", "official"),
    [
        ("reference/metrics/asv_gauss.txt", 0.4427124183006536),
        ("reference/metrics/asv_ties.txt", 0.5735574229691877),
        ("data/LA/ASVspoof2019_LA_asv_scores/ASVspoof2019.LA.asv.eval.gi.trl.scores.txt", 0.6807420152604913),
    ],
)
def test_the_official_values(shared, tmp_path, name, official):
    trials = [line.split()[1:] for line in (shared / name).read_text().splitlines()]
    sides = ([float(score) for own, score in trials if own == kind] for kind in KINDS)
    assert spoofkit.scoring.min_adcf(*sides) == pytest.approx(official, abs=1e-9)

    rows = [(f"E_{n % 7}", f"E_{n:010}", *trial) for n, trial in enumerate(trials)]
    scores = [
        ("spk", "filename", "cm-score", "asv-score", "sasv-score"),
        *((*row[:2], "-", "-", row[3]) for row in rows),
    ]
    key = [(*row[:2], "spoof" if row[2] == "spoof" else "bonafide", row[2]) for row in reversed(rows)]
    for form in ([("spk", "filename", "cm-label", "asv-label"), *key], [(*row[:2], "F", *row[2:]) for row in key]):
        said = run(
            "local/compute_metrics.py", "--json", write_rows(tmp_path / "s", scores), write_rows(tmp_path / "k", form)
        )
        assert json.loads(said.stdout)["min_adcf"] == pytest.approx(official, abs=1e-9) and "eer" not in said.stdout


def test_the_cost_worked_by_hand():
    """At best one of two spoofs passes: 10 × 0.05 × 0.5 / (10 × 0.0095 + 10 × 0.05)."""
    assert spoofkit.scoring.min_adcf([2, 3], [0], [1, 4]) == pytest.approx(0.25 / 0.595)


def test_a_join_beats_both_of_its_parts_and_their_sum(tmp_path):
    """Spoofs pass the verification, and non-targets the countermeasure. Each live utterance is claimed twice."""
    rng, files = np.random.default_rng(0), {}
    for name in ("dev", "eval"):
        trials = [
            (f"s{n % 9 + (kind == 'nontarget')}", f"{name}{kind == 'spoof'}{n}", kind)
            for kind in KINDS
            for n in range(300)
        ]
        asv = [(*trial[:2], rng.normal(0.2 if trial[2] == "nontarget" else 0.7, 0.1)) for trial in trials]
        cm = {utterance: rng.normal(-9 if kind == "spoof" else 9, 4) for _, utterance, kind in trials}
        files[name] = [write_rows(tmp_path / f"{name}{n}", rows) for n, rows in enumerate((trials, asv, cm.items()))]
    key, asv_file, cm_file = files["eval"]
    run("local/join_asv_scores.py", *files["dev"], asv_file, cm_file, joined := tmp_path / "joined.tsv")
    assert joined.read_text().startswith("spk\tfilename\tcm-score\tasv-score\tsasv-score\ns0\tevalFalse0\t")
    done = run("local/compute_metrics.py", "--json", joined, key)
    result, parts = json.loads(done.stdout), np.array([(score, cm[utterance]) for _, utterance, score in asv])
    others = [spoofkit.scoring.min_adcf(*np.split(parts @ weights, 3)) for weights in ((1, 0), (0, 1), (1, 1))]
    assert result["min_adcf"] < 0.06 < min(others) / 2
    assert result["n_bonafide"] == 300 and "non-target trials as bona fide" in done.stderr
    assert "non-target trials as bona fide" in run("local/compute_metrics.py", cm_file, key).stderr
    assert "no score for 1 of the 900" in refusal("local/compute_metrics.py", write_rows(asv_file, asv[1:]), key)
