"""A step is redone if, and only if, its settings or the content of its inputs changed."""

import os
import shutil

import pytest

from helpers import (
    TINY,
    TINY_CORPUS,
    TINY_GMM,
    all_scores,
    noise,
    plan_rows,
    run,
    stamp_times,
    steps_due,
    write_wav,
)
from spoofkit.kaldi.datadir import DataDir

GMM = [*TINY_CORPUS, "--systems", TINY_GMM, "--audit", "false", "--stress", "false", "--stop-stage", "5"]


def due_after_stage_0(work, *words):
    run("./run.sh", "--work", work, *words, "--stop-stage", "0")
    return steps_due(work)


@pytest.mark.parametrize("how", ["copied", "moved", "touched"])
def test_a_new_place_or_date_redoes_nothing(tiny_run, tmp_path, how):
    first, work = tmp_path / "first", tmp_path / "second"
    shutil.copytree(tiny_run, first, copy_function=shutil.copyfile)
    copies_of_tables = {"data/eval_trimmed/.trimmed.done", "data/eval_stress/.copies.done"}  # they hold paths
    assert set(due_after_stage_0(first, *TINY)) <= copies_of_tables
    if how == "touched":
        work = first
        for path in first.rglob("*"):
            os.utime(path, (1, 1))
    elif how == "moved":
        first.rename(work)
    else:
        shutil.copytree(first, work)
        shutil.rmtree(first)
    stamps = stamp_times(work)
    run("./run.sh", "--work", work, *TINY, "--nj", "1")
    assert {name for name, time in stamp_times(work).items() if stamps[name] != time} <= copies_of_tables
    assert "exp/.report.done" in stamps and all_scores(work) == all_scores(tiny_run)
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
    words = ["--recipe", "custom", *GMM, "--train-sets", "more", "--test-sets", "calls"]
    run("./run.sh", "--work", work, *words, "--corpus", tmp_path / "a")
    words += ["--corpus", shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)]
    shutil.rmtree(tmp_path / "a")
    assert not due_after_stage_0(work, *words)

    write_wav(tmp_path / "calls/spoof/calls1.wav", noise(seed=1000))
    assert due_after_stage_0(work, *words) == ["exp/gmm/scores/raw/.calls.done"]
    write_wav(tmp_path / "more/spoof/more1.wav", noise(seed=1001))
    stamps = stamp_times(work)
    run("./run.sh", "--work", work, *words, "--stage", "1")
    redone = {
        stamp for stamp, time in stamp_times(work).items() if stamps.get(stamp) != time and "_earlier" not in stamp
    }
    of_scores = {f"exp/gmm/scores/raw/.{name}.done" for name in ("dev", "eval", "calls")}
    assert redone == {
        "data/train_pooled_lfcc/.feats.done",
        "exp/gmm/.train.done",
        "exp/gmm/.calibrate.done",
        *of_scores,
    }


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
