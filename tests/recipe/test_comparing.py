"""Runs that add up, scores from elsewhere, and a paper, through run.sh."""

import json
import shutil

import numpy as np
import pytest

import spoofkit
from helpers import TINY_CORPUS, TINY_GMM, refusal, run, scores_in, write_tables
from spoofkit.kaldi._datadir import DataDir

QUICK = [*TINY_CORPUS, "--stress", "false", "--audit", "false"]


def systems_of(work):
    return json.loads((work / "exp/results.json").read_text())["systems"]


@pytest.fixture
def work(tiny_run, tmp_path):
    """Without the network, whose attention each report would draw."""
    return shutil.copytree(tiny_run, tmp_path / "work", symlinks=True, ignore=shutil.ignore_patterns("net", "fusion"))


def test_a_second_run_reports_the_earlier_systems_while_they_are_current(work):
    small = TINY_GMM.replace("gmm=", "small=").replace("components=4", "components=2")
    command = "./run.sh", "--work", work, *QUICK, "--stage", "1", "--systems", small
    assert "Differences from ivector" in run(*command[:-1], f"{small} {TINY_GMM}", "--baseline", "ivector").stdout
    assert set(systems_of(work)) == {"small", "gmm", "ivector", "fusion"}

    run(*command[:-1], TINY_GMM + ",num-iters=2")
    assert set(systems_of(work)) == {"small", "gmm", "ivector"}  # the fusion was of the earlier gmm

    labels = DataDir(work / "data/train").table("utt2label")
    first = min(labels)
    write_tables(
        work / "data/train", utt2label=labels | {first: {"spoof": "bonafide", "bonafide": "spoof"}[labels[first]]}
    )
    assert "leaves out fusion, gmm, ivector" in run(*command).stderr and set(systems_of(work)) == {"small"}
    assert "--baseline gnm is no system" in refusal(*command, "--baseline", "gnm")


def test_scores_from_elsewhere_are_compared_and_with_dev_also_fused(work, tmp_path):
    raw = {name: scores_in(work / f"exp/ivector/scores/raw/{name}.txt") for name in ("dev", "eval")}
    for name, scores in raw.items():
        rows = [f"audio/{trial}.wav;{-score!r}" for trial, score in (*scores.items(), ("audio/further", 0.0))]
        (tmp_path / f"{name}.csv").write_text("\n".join(["file;score", *rows]))
    systems = f"{TINY_GMM} both=scores,eval=eval.csv,dev=dev.csv,higher-is-spoof"
    systems += f" one=scores,eval={work}/exp/ivector/scores/eval.txt"
    command = "./run.sh", "--work", work, *QUICK, "--stage", "1", "--systems"
    assert "only the" in run(*command, systems, cwd=tmp_path).stderr
    reported = systems_of(work)
    assert {reported[name]["sets"]["eval"]["eer"] for name in ("both", "one")} == {
        reported["ivector"]["sets"]["eval"]["eer"]
    }
    assert scores_in(work / "exp/both/scores/eval.txt") == pytest.approx(
        scores_in(work / "exp/ivector/scores/eval.txt")
    )
    assert list(reported["fusion"]["weights"]) == ["gmm", "both"] and "dev" not in reported["one"]["sets"]
    assert "fused from score files" in refusal("local/detect.py", work / "exp/fusion", tmp_path / "dev.csv")
    assert "no score for" in refusal(*command, "bad=scores,eval=dev.csv", cwd=tmp_path)
    assert "f is fitted on dev" in refusal(*command, f"{systems} f=fusion,members=gmm+one", cwd=tmp_path)


def test_a_paper_chooses_what_the_user_leaves_out(work, tmp_path):
    (tmp_path / "mine.toml").write_text(
        f'''source = "Me"\nrecipe = "asvspoof2017"\nprepare_opts = "--version=1"\nseeds = 2
        systems = {{ gmm = "{TINY_GMM[4:]}", two = "{TINY_GMM[4:]},num-components=2" }}
        [[tables]]\nname = "table1"\ntitle = "A"\ncolumns = ["dev eer"]
        rows = [{{ label = "B", system = "gmm" }}]'''
    )
    command = "./run.sh", "--work", work, *QUICK, "--paper", "mine.toml"
    assert "ASVspoof2017_train.trn" in refusal(*command, "--corpus", tmp_path, cwd=tmp_path)
    run(*command, "--recipe", "mini", cwd=tmp_path)
    assert systems_of(work)["two"]["seeds"] == [1, 2] and not (work / "exp/plan/fuse").read_text()
    assert "Seeds in each of our means: 2" in (work / "exp/paper/mine/table1.md").read_text()
    assert "two" in run(*command, "--recipe", "mini", "--rehearse", "true", cwd=tmp_path).stdout


def test_a_veto_counts_only_against_a_recording(work, tmp_path):
    models = [f"--model={work}/exp/{name}" for name in ("gmm", "ivector")]
    options = "--method=average", "--vetoes=ivector", "--member-weights=ivector:3"
    run("local/fuse_scores.py", *options, *models, work / "data/dev", tmp_path / "fused")
    run("local/score.py", "--raw", tmp_path / "fused", work / "data/eval", tmp_path / "raw.txt")
    gmm, veto = (
        np.array(list(scores_in(work / f"exp/{name}/scores/raw/eval.txt").values())) for name in ("gmm", "ivector")
    )
    line = json.loads((work / "exp/gmm/calibration.json").read_text())
    assert (veto > 0).any() and (veto < 0).any()
    expected = (line["scale"] * gmm + line["offset"] + 3 * veto.clip(max=0)) / 4
    np.testing.assert_allclose(list(scores_in(tmp_path / "raw.txt").values()), expected, atol=1e-4)
    detector, stored = spoofkit.load(tmp_path / "fused"), scores_in(tmp_path / "fused/scores/eval.txt")
    for name, source in DataDir(work / "data/eval").table("wav.scp").items():
        assert detector.detect(source).score == pytest.approx(stored[name], abs=1e-4)
