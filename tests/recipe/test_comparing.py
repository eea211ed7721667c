"""Runs that add up, scores from elsewhere, and a paper, through run.sh."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import spoofkit
from helpers import TINY_CORPUS, TINY_GMM, files, noise, refusal, run, scores_in, stamp_times, write_tables, write_wav
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model_dir import ModelDir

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


def test_a_fusion_is_left_out_once_a_members_external_scores_are_replaced(work, tmp_path):
    def external(name, source):
        return f"{name}=scores,eval={work}/exp/{source}/scores/eval.txt,dev={work}/exp/{source}/scores/dev.txt"

    command = "./run.sh", "--work", work, *QUICK, "--stage", "5", "--systems"
    run(
        *command,
        f"{external('a', 'gmm')} {external('b', 'ivector')} inner=fusion,members=a+b outer=fusion,members=a+inner",
    )
    assert {"fusion", "inner", "outer"} <= set(systems_of(work))
    assert "leaves out fusion, inner, outer" in run(*command, external("b", "gmm")).stderr
    assert set(systems_of(work)) == {"a", "b", "gmm", "ivector"}


def test_scores_of_earlier_audio_never_pass_for_current(work):
    command = "./run.sh", "--work", work, *QUICK, "--systems", TINY_GMM, "--stage"
    assert "out of date" not in run(*command, "7").stdout
    recording = Path(next(iter(DataDir(work / "data/train").table("wav.scp").values())))
    assert recording.is_relative_to(work)  # or this would change the audio of other tests
    write_wav(recording, noise())
    for stage in ("2", "5", "7"):  # each of them skips the features
        assert "The figures of gmm are out of date" in run(*command, stage).stdout
    other = TINY_GMM.replace("gmm=", "other=").replace("components=4", "components=2")
    done = run("./run.sh", "--work", work, *QUICK, "--systems", other, "--stage", "1")
    assert "leaves out gmm, ivector" in done.stderr and "out of date" not in done.stdout
    assert set(systems_of(work)) == {"other"}


def test_a_joined_model_is_copied_and_scored_again_when_a_member_changes(work, tmp_path):
    def run_with_copy():
        run("spoofkit", "fuse", member, work / "exp/ivector", tmp_path / "both")
        command = "./run.sh", "--work", work, *QUICK, "--stage", "5", "--stop-stage", "5"
        run(*command, "--systems", f"b={tmp_path / 'both'},train=false")
        return stamp_times(work / "exp/b")

    member = shutil.copytree(work / "exp/gmm", tmp_path / "member")
    stamps = run_with_copy()
    before = scores_in(work / "exp/b/scores/raw/eval.txt")
    assert run_with_copy() == stamps

    calibration = ModelDir(member).calibration
    ModelDir(member).write_calibration(calibration._replace(threshold=calibration.threshold + 100))
    assert len(stamps) >= 4 and all(time > stamps[name] for name, time in run_with_copy().items())
    assert scores_in(work / "exp/b/scores/raw/eval.txt") != before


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
    assert "the mean ± SD over 2 seeds" in (work / "exp/paper/mine/table1.md").read_text()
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


def test_eval_that_is_also_trained_on_stops_the_run_or_is_told_in_every_file(tmp_path):
    for seed, name in enumerate(files("{train,dev,eval}/{real,fake}/{0,1,2}.wav")):
        write_wav(tmp_path / "corpus" / name, noise(seed=seed % 12))
    command = "./run.sh", "--recipe", "custom", "--corpus", tmp_path / "corpus", "--work", tmp_path, "--nj", "1"
    command += "--systems", TINY_GMM, "--audit", "false"
    assert "and in 6 utterances of eval" in refusal(*command) and not (tmp_path / "exp/gmm").exists()
    (tmp_path / "exp").mkdir(exist_ok=True)
    (tmp_path / "exp/RESULTS.md").write_text("my notes")
    run(*command, "--allow-overlap", "true")
    patterns = "RESULTS.md", "report.html", "results.*", "tables/*.tex"
    results = [path for pattern in patterns for path in (tmp_path / "exp").glob(pattern)]
    assert len(results) > 5 and all("The same audio is in the training data" in path.read_text() for path in results)
    assert (tmp_path / "exp/.backup/RESULTS.md").read_text() == "my notes"


def test_the_scores_of_a_model_for_each_value_follow_that_table(work):
    def with_phrases(name, phrases):
        utterances = DataDir(work / "data" / name).utterances
        write_tables(work / "data" / name, utt2phrase={key: phrases[n // 2 % 2] for n, key in enumerate(utterances)})

    def scores():
        run(
            "./run.sh",
            "--work",
            work,
            *QUICK,
            "--stage",
            "1",
            "--stop-stage",
            "5",
            "--systems",
            f"{TINY_GMM},per=phrase",
        )
        return scores_in(work / "exp/gmm/scores/raw/eval.txt")

    for name in ("train", "dev", "eval"):
        with_phrases(name, "ab")
    first = scores()
    with_phrases("eval", "ba")
    assert all(score != first[name] for name, score in scores().items())
