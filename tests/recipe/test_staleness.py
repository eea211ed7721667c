"""A step is redone if, and only if, its settings or the content of its inputs changed."""

import os
import re
import shutil

import pytest

from helpers import (
    TINY,
    TINY_CORPUS,
    TINY_GMM,
    TINY_IVECTOR,
    TINY_NET,
    all_scores,
    noise,
    plan_rows,
    run,
    scores_in,
    write_wav,
)
from spoofkit.kaldi.datadir import DataDir

GMM = [*TINY_CORPUS, "--systems", TINY_GMM, "--audit", "false", "--stress", "false", "--stop-stage", "5"]


def work_done(*words, **options):
    said = run(*words, **options).stderr
    return re.findall(r"((?<=: )made \w+|wrote the model|scored [\w ]+ with|moved to|weights)", said)


@pytest.mark.parametrize("how", ["copied", "moved", "touched"])
def test_a_new_place_or_date_redoes_nothing(tiny_run, tmp_path, how):
    first, work = tmp_path / "first", tmp_path / "second"
    shutil.copytree(tiny_run, first, copy_function=shutil.copyfile)
    assert not work_done("./run.sh", "--work", first, *TINY)
    if how == "touched":
        work = first
        for path in first.rglob("*"):
            os.utime(path, (1, 1))
    elif how == "moved":
        first.rename(work)
    else:
        shutil.copytree(first, work)
        shutil.rmtree(first)
    report = (work / "exp/report.html").stat().st_mtime_ns
    assert not work_done("./run.sh", "--work", work, *TINY, "--nj", "1")
    assert (work / "exp/report.html").stat().st_mtime_ns == report and all_scores(work) == all_scores(tiny_run)
    assert all(str(work) in table.read_text().splitlines()[0] for table in work.glob("data/*/*.scp"))


def test_a_corpus_that_was_moved_is_not_computed_again_but_an_overwritten_file_is(tmp_path):
    for name in ("train", "dev", "eval", "more", "calls"):
        for seed in range(4):
            write_wav(
                tmp_path / f"a/{name}/{('bonafide', 'spoof')[seed % 2]}/{name}{seed}.wav",
                noise(seed=hash((len(name), ord(name[0]), seed)) % 999),
            )
    work = tmp_path / "work"
    for name in ("more", "calls"):
        run(
            "local/prepare_data.py",
            f"--test-set={name}",
            "custom",
            (tmp_path / "a" / name).rename(tmp_path / name),
            work / "data",
        )
    words = ["./run.sh", "--recipe", "custom", "--work", work, *GMM, "--train-sets", "more", "--test-sets", "calls"]
    assert "wrote the model" in work_done(*words, "--corpus", tmp_path / "a")
    words += ["--corpus", shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)]
    shutil.rmtree(tmp_path / "a")
    assert not work_done(*words)

    write_wav(tmp_path / "calls/spoof/calls1.wav", noise(seed=1000))
    assert work_done(*words, "--stage", "5") == ["scored calls with"]
    write_wav(tmp_path / "more/spoof/more1.wav", noise(seed=1001))
    assert work_done(*words, "--stage", "1") == [
        "made train_pooled_lfcc",
        "moved to",
        "wrote the model",
        "scored dev eval calls with",
    ]


@pytest.mark.parametrize("replaced", ["feats.scp", "archive"])
def test_a_checkpoint_is_not_resumed_on_other_features(tiny_run, tmp_path, replaced):
    data, model = tmp_path / "data", tmp_path / "model"
    run("steps/make_feats.sh", "conf/features/lfcc.conf", tiny_run / "data/dev", data, tmp_path / "feats")
    train = "local/train_gmm.py", "--num-components=2", "--num-iters=1", data, model
    run(*train)
    before, table = (model / "weights.safetensors").read_bytes(), DataDir(data).table("feats.scp")
    assert "resuming" in run(*train).stderr
    if replaced == "feats.scp":
        (data / "feats.scp").write_text("".join(map("{} {}\n".format, table, reversed(table.values()))))
    else:
        with open(tmp_path / "feats/feats.1.ark", "r+b") as archive:
            archive.seek(-40, os.SEEK_END)
            archive.write(bytes(40))
    assert "resuming" not in run(*train).stderr and (model / "weights.safetensors").read_bytes() != before


def test_a_row_of_the_plan_repeats_its_job(tiny_run, tmp_path):
    work = shutil.copytree(tiny_run, tmp_path / "it's a\tfolder")
    run("./run.sh", "--work", work, *TINY, "--stop-stage", "0")
    shutil.rmtree(work / "exp/gmm")
    assert len(plan_rows(work, "gmm")) == 1
    run("bash", "-c", f"steps/train_classic.sh {(work / 'exp/plan/gmm').read_text()}")
    assert (work / "exp/gmm/weights.safetensors").read_bytes() == (
        tiny_run / "exp/gmm/weights.safetensors"
    ).read_bytes()


@pytest.mark.parametrize("commit", ["ed0c096", "f169240"])
def test_a_work_folder_of_a_release_is_taken_over_even_in_a_new_place(releases, tmp_path, commit):
    words = [*TINY_CORPUS, "--systems", f"{TINY_GMM} {TINY_IVECTOR}", "--stop-stage", "6"]
    if commit == "f169240":  # test_upgrades.py has a network of the other
        words[-3] += f" {TINY_NET},epochs=1 channel_svm=channel_svm,varied-copies=1"
        words += ["--stress-trials", "2"]
    run(releases(commit) / "run.sh", "--work", tmp_path / "old", *words)
    before, work = all_scores(tmp_path / "old"), (tmp_path / "old").rename(tmp_path / "new")
    done = work_done("./run.sh", "--work", work, *words, "--stress", str(commit == "f169240").lower())
    # Eval's silence is now cut as the stress test's is, and that test has gained the telephone line.
    assert {word for each in done for word in each.split()} <= {
        "made",
        "scored",
        "with",
        "weights",
        "eval_trimmed",
        "eval_stress",
    }
    for name, scores in all_scores(work).items():
        if "trimmed" not in name and "stress" not in name:
            assert scores == pytest.approx(before[name], abs=1e-6), name
    # The stress test's other audio is made as it was, but for AAC, which the release left 64 ms late.
    for trial, score in before.get("exp/gmm/scores/eval_stress.txt", {}).items():
        now = scores_in(work / "exp/gmm/scores/eval_stress.txt")[trial]
        assert trial.endswith("aac") or now == pytest.approx(score, abs=1e-6), trial


def test_a_recipe_folder_of_the_second_release_runs_as_it_is_and_after_an_update(releases, tiny_run, tmp_path):
    run("python3", "-m", "spoofkit", "init", tmp_path, env={"PYTHONPATH": str(releases("f169240") / "steps")})
    run(tmp_path / "run.sh", *GMM, "--rehearse", "true")
    assert "wrote the model" in work_done(tmp_path / "run.sh", *GMM)
    run("spoofkit", "init", "--update", tmp_path)
    assert not work_done(tmp_path / "run.sh", *GMM)
    assert (
        all_scores(tmp_path / "egs/mini")["exp/gmm/scores/eval.txt"] == all_scores(tiny_run)["exp/gmm/scores/eval.txt"]
    )
