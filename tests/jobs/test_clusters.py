"""The dispatchers against real schedulers."""

import signal
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from helpers import ROOT, TINY, all_scores, refusal, run, start, wait_until
from jobs import clusters


class Cluster(NamedTuple):
    name: str
    environment: dict

    @property
    def dispatcher(self):
        return ROOT / f"utils/{self.name}.py"

    def ask(self, slurm, sge):
        return clusters.ask(self.environment, *(slurm if self.name == "slurm" else sge).split())

    def queue(self):
        return self.ask("squeue --noheader", "qstat")


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("slurm", "sge")]
)
def cluster(request):
    started = clusters.slurm if request.param == "slurm" else clusters.grid_engine
    # Not tmp_path: a socket's name must be short.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, started(Path(folder)) as environment:
        yield Cluster(request.param, environment)


def test_the_recipe_gives_the_scores_of_the_local_run(cluster, recipe_copy, tiny_run):
    for name, old, new in (
        ("cmd.sh", "cmd_backend=local", f"cmd_backend={cluster.name}"),
        ("conf/slurm.conf", "--gres", "-p gpu --gres"),
    ):
        (recipe_copy / name).write_text((recipe_copy / name).read_text().replace(old, new))
    work = recipe_copy / "egs/mini"
    run(recipe_copy / "run.sh", *TINY, "--stop-stage", "6", env=cluster.environment, timeout=400)
    assert all_scores(work) == all_scores(tiny_run)
    assert (work / "exp/net/log/train.log").read_text().startswith("# Running on")
    if cluster.name == "slurm":
        assert cluster.ask("squeue --noheader --states=all --partition=gpu --format=%j", "").startswith("train_")


def test_a_failing_task(cluster, tmp_path):
    words = ["--max-jobs-run", "2", "--num-threads", "2", "JOB=1:3", tmp_path / "my log/a.JOB.log"]
    words += ["echo", "task JOB has $OMP_NUM_THREADS", ";", "exit", "$((JOB==2?7:0))"]
    message = refusal(cluster.dispatcher, *words, env=cluster.environment, timeout=120)
    assert "1 / 3 failed" in message and "| task 2 has 2" in message and "with status 7" in message


def test_a_refused_submission_shows_the_reason(cluster, tmp_path):
    flags = ["-p", "nowhere"] if cluster.name == "slurm" else ["-q", "nowhere"]
    message = refusal(cluster.dispatcher, *flags, tmp_path / "log", "true", env=cluster.environment)
    assert "invalid partition" in message or "unknown queue" in message


def test_a_cancelled_job_is_reported(cluster, tmp_path):
    dispatcher = start(
        cluster.dispatcher, "--gpu", "1", "JOB=1:2", tmp_path / "JOB.log", "sleep", "500", env=cluster.environment
    )
    wait_until(lambda: list(tmp_path.glob("*.log")))  # one task runs, and the other waits for the GPU
    cluster.ask("scancel --user=root", "qdel -u root")
    message = dispatcher.communicate(timeout=120)[1]
    assert dispatcher.returncode == 1 and "2 / 2 failed" in message
    assert "The scheduler ended job" in (tmp_path / "2.log").read_text()


def test_an_interrupt_cancels_the_job(cluster, tmp_path):
    dispatcher = start(cluster.dispatcher, "JOB=1:2", tmp_path / "JOB.log", "sleep", "500", env=cluster.environment)
    wait_until(lambda: list(tmp_path.glob("*.log")))
    assert cluster.queue()
    dispatcher.send_signal(signal.SIGINT)
    assert dispatcher.wait(60) == 2
    wait_until(lambda: not cluster.queue(), 60)
