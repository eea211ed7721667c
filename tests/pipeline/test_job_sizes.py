import re
import shutil
from types import SimpleNamespace

import pytest

from helpers import ROOT, TINY_GMM, corpus_of_size, run, scores_in
from spoofkit import SpoofkitError
from spoofkit.pipeline.options import RunOptions
from spoofkit.pipeline.plan import Plan

FULL_PA = {"train": 54000, "dev": 29700, "eval": 134730}


def first_submission(work, *words):
    """The words with which the step calls a queue, which refuses it."""
    (work / "queue").write_text(f'#!/bin/sh\necho "$@" >{work}/submitted; exit 1\n')
    (work / "queue").chmod(0o755)
    run(words[0], "--cmd", work / "queue", "--nj", "20", *words[1:], check=False)
    return (work / "submitted").read_text()


def test_the_default_run_on_full_pa_needs_at_most_58_submissions(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1e13))
    systems = run("bash", "-c", '. egs/asvspoof2019_pa/run.sh && echo "$systems"').stdout
    plan = Plan(
        RunOptions(systems=systems, train_cmd="q", cuda_cmd="q", decode_cmd="q"), corpus_of_size(tmp_path, **FULL_PA)
    )
    plan.write()
    jobs = [row for table in tmp_path.glob("exp/plan/*") for row in table.read_text().splitlines() if "--cmd" in row]
    assert 50 < sum("--storage none" not in row for row in jobs) <= 58


@pytest.mark.parametrize(("utterances", "tasks"), [(100, 1), (200_000, 15), (400_000, 20)])
def test_each_half_hour_of_work_gets_a_task_up_to_the_ceiling(tmp_path, utterances, tasks):
    data = corpus_of_size(tmp_path, train=utterances) / "data/train"
    assert f"JOBINDEX=1:{tasks} " in first_submission(
        tmp_path, "steps/change_audio.sh", data, tmp_path / "a", tmp_path / "b"
    )


def test_the_space_for_the_augmented_copies_is_checked_before_they_are_made(tmp_path, monkeypatch):
    """Those of PA's 812 training recordings take 196 MB."""
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=5e9))
    plan = Plan(RunOptions(systems="recommended,members=channel_svm"), corpus_of_size(tmp_path, **FULL_PA))
    with pytest.raises(SpoofkitError, match="augmented copies need about") as refusal:
        plan.write()
    assert float(re.search(r"([\d.]+) GB more", str(refusal.value))[1]) == pytest.approx(0.196 * 83700 / 812, rel=0.15)


@pytest.mark.slow
def test_scores_are_the_same_in_one_thread_in_several_and_in_arrays(tiny_run, tmp_path):
    run("utils/combine_data.sh", tmp_path / "data", *(tiny_run / f"data/{name}_lfcc" for name in ("train", "dev")))
    (tmp_path / "queue").write_text(f'#!/bin/sh\nexec {ROOT}/utils/run.py "$@"\n')
    (tmp_path / "queue").chmod(0o755)
    ways = {"one": [], "threads": ["--cmd=utils/run.py", "--nj=2"]}
    ways["arrays"] = [f"--cmd={tmp_path}/queue", "--nj=2", "--task-minutes=1e-9"]
    for name, options in ways.items():
        sizes = [f"--{option}" for option in re.findall(r",([^,]+)", TINY_GMM)]
        run("local/train_gmm.py", *sizes, *options, tmp_path / "data", tmp_path / name)
        run("local/score.py", tmp_path / name, tiny_run / "data/eval_lfcc", tmp_path / f"{name}.txt")
    assert "threads=2" in (tmp_path / "threads/log/train.log").read_text()
    assert len(list(tmp_path.glob("arrays/log/accumulate.*.log"))) == 6
    one, threads, arrays = (scores_in(tmp_path / f"{name}.txt") for name in ways)
    assert one == threads and arrays == pytest.approx(one, abs=1e-9)
