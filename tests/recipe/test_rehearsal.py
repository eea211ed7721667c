import os
import re
import shutil
from types import SimpleNamespace

import pytest

from helpers import TINY, TINY_GMM, refusal, run
from spoofkit.systems import _trial_jobs
from spoofkit.systems._estimates import Estimator, Material
from spoofkit.systems._plan import parse_system
from spoofkit.systems._rehearsal import _Rehearsal

# A queue as far as the recipe can tell, which notes each submission and runs it on the spot.
QUEUE = '#!/bin/sh\necho "$@" >>submitted\nexec utils/run.py "$@"\n'


def with_queue(recipe, options="", script=QUEUE):
    (recipe / "queue").write_text(script)
    (recipe / "queue").chmod(0o755)
    with open(recipe / "cmd.sh", "a") as cmd:
        cmd.write(f'train_cmd="./queue {options}" decode_cmd="./queue" cuda_cmd="./queue --gpu 1"\n')
    return recipe / "run.sh"


def test_it_leaves_no_model_and_counts_the_submissions_of_the_real_run(recipe_copy):
    words, work = [with_queue(recipe_copy), *TINY, "--stop-stage", "5"], recipe_copy / "egs/mini"
    said = run(*words, "--rehearse", "true", env={"CUDA_VISIBLE_DEVICES": ""}).stdout
    assert re.findall(r"^(\w+) +cpu +b?float\d+ +0\.\d( +[\d.]+){4}$", said, re.MULTILINE)[2][0] == "net"
    assert re.search(r"^Total +[\d.]+ +[\d.]+$", said, re.MULTILINE) and "GB free" in said
    assert not [path for pattern in ("model.json", "*.done", "*.ark", "storage") for path in work.rglob(pattern)]
    assert (recipe_copy / "submitted").read_text().count("--gpu 1") == 2

    (recipe_copy / "submitted").unlink()
    run(*words, env={"CUDA_VISIBLE_DEVICES": ""})
    submitted = (recipe_copy / "submitted").read_text().splitlines()
    assert f"makes {len(submitted)} submissions" in said
    assert [re.search(r"exp/(\w+/log/\w+)", line)[1] for line in submitted if "--gpu" in line] == [
        *("net/log/train", "net/log/score")
    ]


@pytest.mark.parametrize(
    ("options", "script", "environment", "message"),
    [
        ("", "#!/bin/sh\necho 'invalid account' >&2; exit 1\n", {}, "gmm would fail: its job was not submitted"),
        ("", QUEUE, {"SLURM_MEM_PER_NODE": "10"}, "gmm would fail: the real job would run out of memory"),
        ("--time 0:01", QUEUE, {}, "over the limit of 0:01. Raise --time in train_cmd"),
    ],
    ids=["refused", "memory", "time"],
)
def test_it_fails_where_the_real_run_would(recipe_copy, tiny_run, options, script, environment, message):
    data = shutil.copytree(tiny_run / "data", recipe_copy / "egs/mini/data", ignore=shutil.ignore_patterns("*_*"))
    if options:  # a long corpus, of which the sample happens to take a short utterance only
        names = [f"long{number}" for number in range(20000)]
        for table in ("wav.scp", "utt2spk", "utt2label", "utt2dur"):
            value = (data / "train" / table).read_text().split()[1]
            with open(data / "train" / table, "a") as stream:
                stream.writelines(f"{name} {value}\n" for name in names)
    words = [with_queue(recipe_copy, options, script), "--stage", "1", "--rehearse", "true", "--systems", TINY_GMM]
    assert message in refusal(*words, env=environment)


def test_estimates_worked_by_hand():
    """Features come at 100 frames and 0.01 s for a second of audio. Dev's sample is two windows, scored in 1 s."""
    config = parse_system("afn_sigmoid,frames=400,batch-size=10", [])[1]
    estimator = Estimator(config, {"frames": 1000, "seconds": 0.1, "rows": 1}, Material([4.0]), Material([6.0]))
    timing = {"seconds": 1.0, "timed": 1}
    assert estimator.scoring(timing, [Material([2.0] * 10), Material([7.0], False)]) == pytest.approx(6.57)
    measured = {"step": 2.0, "input": [9.0, 1.0], "validation": timing, "loaders": 3, "device": "cuda"}
    train, dev = Material([4.0] * 100), Material([4.0] * 20)
    assert estimator.epoch(measured, train, dev, 1, cache_mb=500) == (20 + 10, 0)
    assert estimator.epoch(measured, train, dev, 1, cache_mb=0) == (30 + 10, 0.25)


@pytest.mark.parametrize(("seconds_a_window", "timed"), [(0.01, 3), (5.0, 1)])
def test_a_slow_scorer_is_timed_on_one_utterance_for_the_same_estimate(monkeypatch, seconds_a_window, timed):
    """The sample's utterances have 2, 1 and 3 windows, and the set has 10."""
    scored = []
    monkeypatch.setattr(_trial_jobs, "time", SimpleNamespace(monotonic=lambda: sum(scored) * seconds_a_window))
    timing = _trial_jobs.time_scoring(scored.extend, [2, 1, 3])
    assert timing["timed"] == len(set(scored)) == timed

    config, sample = parse_system("afn_sigmoid,frames=400,window-overlap=0", [])[1], Material([6.0, 3.0, 9.0])
    estimator = Estimator(config, {"frames": 2000, "seconds": 0.1}, Material([2.0]), sample)
    assert estimator.scoring(timing, [Material([2.0] * 10)]) == pytest.approx(10 * seconds_a_window)


def test_only_the_cores_of_an_allocation_count(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6}, raising=False)
    rehearsal, local = SimpleNamespace(_options=SimpleNamespace(nj=20)), SimpleNamespace(is_local=True, gpus=0)
    assert _Rehearsal._at_once(rehearsal, local) == 3
