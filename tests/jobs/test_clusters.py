"""The dispatchers against real schedulers."""

import signal
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from helpers import ROOT, TINY_UNSPLIT, all_scores, refusal, run, start, wait_until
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


def on(*names):
    return [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]


@pytest.fixture(scope="module", params=on("slurm", "sge"))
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
    habits = {"SBATCH_EXPORT": "NONE", "SQUEUE_PARTITION": "closed", "SQUEUE_USERS": "nobody"}
    run(
        recipe_copy / "run.sh",
        *TINY_UNSPLIT,
        "--nj",
        "2",
        "--stop-stage",
        "6",
        env=cluster.environment | habits,
        timeout=900,
    )
    # Another split makes other batches.
    assert all_scores(work) == {name: pytest.approx(own, abs=1e-4) for name, own in all_scores(tiny_run).items()}
    assert len(list(work.rglob("q/*.sh"))) == 11 and not list(work.rglob("*.2.log"))
    assert (work / "exp/net/log/train.log").read_text().startswith("# Running on")
    if cluster.name == "slurm":
        assert cluster.ask("squeue --noheader --states=all --partition=gpu --format=%l", "").split() == ["4:00:00"] * 2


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


def test_a_job_with_several_threads_takes_one_gpu(cluster, tmp_path):
    """The machine has one, so a job that asked for one a slot would never start."""
    words = ["--gpu", "1", "--num-threads", "2", tmp_path / "log", "true"]
    run(cluster.dispatcher, *words, env=cluster.environment, timeout=120)


def test_a_job_in_a_closed_partition_says_why_it_waits(cluster, tmp_path):
    if cluster.name == "sge":
        cluster.ask("", "qmod -d all.q")
    flags = ["-p", "closed"] if cluster.name == "slurm" else []
    dispatcher = start(cluster.dispatcher, *flags, tmp_path / "log", "true", env=cluster.environment)
    try:
        said = dispatcher.stderr.readline()
        assert "is not starting" in said and ("PartitionDown" in said or "disabled" in said)
    finally:
        cluster.ask("scontrol update PartitionName=closed State=UP", "qmod -e all.q")
    assert dispatcher.wait(120) == 0


# Holds the training still after its first two checkpoints, as if the next epoch were long.
SLOW_EPOCHS = """
import os, pathlib, time
def replace(old, new, replace=os.replace, folder=pathlib.Path(__file__).parent):
    replace(old, new)
    if str(new).endswith("checkpoint.safetensors") and len(list(folder.glob("*.held"))) < 2:
        (folder / f"{os.environ.get('SLURM_JOB_ID') or os.environ['JOB_ID']}.held").touch()
        time.sleep(900)
os.replace = replace
"""


@pytest.mark.parametrize("cluster", on("slurm"), indirect=True)  # only Slurm's limit can be shortened as the job runs
def test_a_training_that_hits_its_time_limit_twice_ends_as_an_undisturbed_one(cluster, tiny_run, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_EPOCHS)
    words = ["--cmd", "utils/slurm.py --time 10", "--num-threads", "1", tiny_run / "exp/conf/systems/net.conf"]
    words += [*tiny_run.glob("data/train_lfcc-*"), *tiny_run.glob("data/dev_lfcc-*"), tmp_path / "net"]
    step = start(ROOT / "steps/train_nnet.sh", *words, env=cluster.environment | {"PYTHONPATH": str(tmp_path)})
    for count in (1, 2):
        wait_until(lambda count=count: len(list(tmp_path.glob("*.held"))) == count, 300)
        job = max(int(path.stem) for path in tmp_path.glob("*.held"))
        cluster.ask(f"scontrol update JobId={job} EndTime=now+1", "")
    said = step.communicate(timeout=300)[1]
    assert step.returncode == 0 and said.count("TIMEOUT") == 2, said
    ours, undisturbed = (model / "weights.safetensors" for model in (tmp_path / "net", tiny_run / "exp/net"))
    assert ours.read_bytes() == undisturbed.read_bytes()


@pytest.mark.parametrize("cluster", on("sge"), indirect=True)  # Slurm's shortest limit is a minute
def test_a_job_goes_on_only_while_its_checkpoint_advances(cluster, tmp_path):
    words = ["--time", "0:0:3", tmp_path / "log", "echo", "same", ">", tmp_path / "checkpoint", ";", "sleep", "500"]
    environment = cluster.environment | {"SPOOFKIT_CHECKPOINT": str(tmp_path / "checkpoint")}
    said = refusal(cluster.dispatcher, *words, env=environment, timeout=200)
    assert said.count("submitting it again") == 1 and "time limit of 0:0:3. It did not reach its next checkp" in said
