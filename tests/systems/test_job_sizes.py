import re

import pytest

from helpers import ROOT, TINY_GMM, run, scores_in, write_tables
from spoofkit.jobs._submit import Dispatcher
from spoofkit.jobs._work import tasks_for
from spoofkit.kaldi._datadir import DataDir
from spoofkit.systems._em_jobs import EmJobs, size_jobs
from spoofkit.systems._plan import make_plan
from spoofkit.systems._run_options import DispatchOptions

QUEUE = DispatchOptions("utils/slurm.py", nj=20)


def corpus(folder, utterances, seconds=4.3):
    names = range(utterances)
    return write_tables(folder, utt2spk={name: name for name in names}, utt2dur=dict.fromkeys(names, seconds))


def test_the_default_run_on_full_pa_needs_at_most_80_submissions(tmp_path):
    systems = run("bash", "-c", '. egs/asvspoof2019_pa/run.sh && echo "$systems"').stdout
    plan, train = make_plan(systems, "1", "paper", "replay"), DataDir(corpus(tmp_path / "train", 54000))
    kinds = [line.split()[0] for line in plan.write(tmp_path)]
    classic = [config for config in plan.systems.values() if config.backend in ("gmm", "ivector")]
    assert len(classic) == 9 and all(size_jobs(config, train, True, QUEUE).threads for config in classic)
    # A job for each front end, two for each system, and two for the audit. The rehearsal's test holds that to a run.
    assert kinds.count("features") + 2 * (len(classic) + kinds.count("nnet")) + 2 == 58


def test_tasks_follow_the_work_up_to_the_ceiling(tmp_path):
    small, large, queue = corpus(tmp_path / "s", 100), corpus(tmp_path / "l", 100, 1e6), Dispatcher.of(QUEUE.cmd)
    assert [tasks_for(queue, "features", [data], 20, 30) for data in (small, large)] == [1, 20]
    assert tasks_for(Dispatcher.of("utils/run.py"), "features", [small], 8, 30) == 8
    config = make_plan("cqcc_gmm", "1", "paper", "replay").systems["cqcc_gmm"]
    assert size_jobs(config, DataDir(corpus(tmp_path / "x", 5000, 1e4)), True, QUEUE) == EmJobs(threads=0, tasks=20)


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
