"""What a one-machine cluster cannot show, against stand-ins that give the real programs' replies."""

import logging
import os
import time

import pytest

from helpers import ROOT, run
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs import queue, submission
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.queue_conf import QueueConf
from spoofkit.jobs.request import parse_request
from spoofkit.jobs.sge import GridEngine
from spoofkit.jobs.slurm import Slurm
from spoofkit.jobs.time_limits import limit_seconds

POLICY = (
    "\nsbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)
RUN = 'for script; do :; done; SLURM_ARRAY_TASK_ID=1 "$script"; SLURM_ARRAY_TASK_ID=2 "$script"'
SLURM_ACCEPTS = f"{RUN}; echo Submitted batch job 7"
SGE_ACCEPTS = f"{RUN}; echo 'Your job 7 (\"x\") has been submitted'"
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"


def refuses(text):
    return f"cat >&2 <<'END'\n{text}\nEND\nexit 1"


class Site:
    def __init__(self, folder):
        self.folder = folder

    def program(self, name, *turns):
        """Each call takes the next turn, and the last is repeated."""
        cases = "".join(f"{number}) {turn}\n;;\n" for number, turn in enumerate(turns[:-1], 1))
        script = f'echo "$@" >>{name}.calls\ncase $(wc -l <{name}.calls) in\n{cases}*) {turns[-1]}\n;;\nesac'
        (self.folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (self.folder / name).chmod(0o755)

    def calls(self, name):
        return path.read_text().splitlines() if (path := self.folder / f"{name}.calls").exists() else []

    def run(self, *words, kind=Slurm):
        return queue.run_in_queue(parse_request([*words, "a.JOB.log", "echo", "JOB", ">>", "ran"]), kind)

    @property
    def ran(self):
        return (self.folder / "ran").read_text().split()


@pytest.fixture
def site(tmp_path, monkeypatch, caplog):
    """Time passes twenty times as fast."""
    sleep, clock = time.sleep, time.monotonic
    fast = type("Time", (), {"sleep": lambda seconds: sleep(seconds / 20), "monotonic": lambda: 20 * clock()})
    fast.time, fast.ctime = time.time, time.ctime
    for module in (queue, submission):
        monkeypatch.setattr(module, "time", fast)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    caplog.set_level(logging.INFO)
    found = Site(tmp_path)
    for name in ("scancel", "qdel", "squeue", "qconf"):
        found.program(name, "true")
    found.program("qstat", refuses("Following jobs do not exist: \nx"))
    return found


@pytest.mark.parametrize(
    ("kind", "reply"),
    [
        (Slurm, "sbatch: error: AssocMaxSubmitJobLimit" + POLICY),
        (Slurm, "sbatch: error: QOSMaxSubmitJobPerUserLimit" + POLICY),
        (Slurm, "sbatch: error: Batch job submission failed: Resource temporarily unavailable"),
        (Slurm, "sbatch: error: Batch job submission failed: Unable to contact slurm controller (connect failure)"),
        (GridEngine, "Unable to run job: job rejected: only 5 jobs are allowed per user (current job count: 5)"),
        (GridEngine, "error: commlib error: got select error (Connection refused)"),
    ],
)
def test_a_full_queue_or_a_busy_controller_is_waited_out_with_one_line(site, caplog, kind, reply):
    name, accepts = ("sbatch", SLURM_ACCEPTS) if kind is Slurm else ("qsub", SGE_ACCEPTS)
    site.program(name, refuses(reply), refuses(reply), accepts)
    assert site.run(kind=kind) == [] and len(site.calls(name)) == 3
    assert len(caplog.messages) == 1 and "trying again" in caplog.text


def test_a_refusal_that_cannot_pass_fails(site):
    site.program("sbatch", refuses("sbatch: error: QOSMaxWallDurationPerJobLimit" + POLICY))
    with pytest.raises(SpoofkitError, match="QOSMaxWallDurationPerJobLimit"):
        site.run()
    assert len(site.calls("sbatch")) == 1
    site.program("sbatch", refuses("sbatch: error: QOSMaxSubmitJobPerUserLimit" + POLICY))
    with pytest.raises(SpoofkitError, match="this one alone is over the limit. Lower --nj"):
        site.run("JOB=1:2")


@pytest.mark.parametrize("listed", ["echo 7", "true"], ids=["still listed", "already forgotten"])
def test_a_job_that_arrived_without_an_answer_is_not_submitted_twice(site, listed):
    site.program("sbatch", f"{RUN}\n{refuses(TIMED_OUT)}", SLURM_ACCEPTS)
    site.program("squeue", refuses("slurm_load_jobs error: Socket timed out on send/recv operation"), listed)
    assert site.run("JOB=1:2") == [] and site.ran == ["1", "2"] and len(site.calls("sbatch")) == 1


def test_a_job_on_another_cluster_is_asked_for_there_whatever_the_users_habits(site, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "mine")
    site.program("sbatch", 'echo "${!#}" >script; echo Submitted batch job 7 on cluster other')
    seen = '[[ -z $SQUEUE_PARTITION && $* == *--clusters=other* ]] || exit 0; printf "CLUSTER: other\\nPENDING None\\n"'
    site.program("squeue", *[seen] * 3, f"{seen}; $(<script)")
    assert site.run("-M", "other") == [] and not site.calls("scancel")


def test_a_job_keeps_its_python_where_no_environment_is_passed_on(site):
    site.program("only_here", "true")
    site.program("sbatch", 'env -i "${!#}"; echo Submitted batch job 7')
    assert queue.run_in_queue(parse_request(["a.log", "only_here"]), Slurm) == []


@pytest.mark.parametrize("state", ["PREEMPTED", "NODE_FAIL"])
def test_an_interrupted_task_is_submitted_again_and_a_finished_one_is_not_run_again(site, state):
    site.program("sbatch", 'SLURM_ARRAY_TASK_ID=1 "${!#}"; echo Submitted batch job 6', SLURM_ACCEPTS)
    site.program("squeue", f"echo COMPLETED None; echo {state} None")
    assert site.run("JOB=1:2") == [] and site.ran == ["1", "2"] and "--array=2-2" in site.calls("sbatch")[1]


@pytest.mark.parametrize(
    ("state", "submissions", "advice"),
    [
        ("TIMEOUT", 1, "time limit of 2:00:00. Raise --time"),
        ("OUT_OF_MEMORY", 1, "Raise --mem in cmd.sh, which is 3G"),
        ("CANCELLED", 1, "CANCELLED. It is not tried again"),
        ("PREEMPTED", 6, "choose a partition"),
    ],
)
def test_each_end_gets_its_own_advice(site, state, submissions, advice):
    site.program("sbatch", "echo Submitted batch job 7")
    site.program("squeue", f"echo {state} None")
    assert site.run("--time", "2:00:00", "--mem", "3G") == [1] and len(site.calls("sbatch")) == submissions
    assert advice in (site.folder / "a.JOB.log").read_text()


def test_a_marker_that_nfs_hides_for_a_minute_still_counts(site):
    site.program("sbatch", '(sleep 3.1; "${!#}") >/dev/null 2>&1 & echo Submitted batch job 7')
    site.program("squeue", "echo COMPLETED None")
    assert site.run() == []


@pytest.mark.parametrize("reason", ["PartitionInactive", "PartitionTimeLimit", "ReqNodeNotAvail, UnavailableNodes:a"])
def test_a_job_that_cannot_start_says_so_once(site, caplog, reason):
    site.program("sbatch", 'echo "${!#}" >script; echo Submitted batch job 7')
    site.program("squeue", *[f"echo PENDING {reason}"] * 2, "$(<script); echo RUNNING None")
    assert site.run() == [] and caplog.text.count(f"is not starting: {reason}") == 1


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("INT <= YES JOB", "-l gpu=2 -pe smp 8"),
        ("INT <= YES YES", "-l gpu=1 -pe smp 2"),
        ("DOUBLE <= YES YES", "-l gpu=0.25 -pe smp 8"),
    ],
)
def test_grid_engine_is_asked_for_as_many_gpus_as_are_wanted(site, kind, flags):
    site.program("qconf", f"echo 'mem_free mf MEMORY <= YES YES 0 0'; echo 'gpu g {kind} 0 0'")
    conf = QueueConf((ROOT / "conf/sge.conf").read_text().splitlines(), "sge.conf")
    assert GridEngine(parse_request(["--gpu", "2", "--num-threads", "8", "log", "true"]), conf).command.endswith(flags)


def test_a_sites_config_needs_no_rule_for_the_time_limit():
    request = parse_request(["--time", "1:00:00", "log", "true"])
    assert Slurm(request, QueueConf(["command sbatch"], "c")).command == "sbatch --time=1:00:00"


def test_limits_as_slurms_manual_spells_them():
    spellings = {"5": 300, "5:30": 330, "1:05:30": 3930, "2-1": 176400, "2-1:05": 176700, "UNLIMITED": 0}
    assert {text: limit_seconds(text, is_slurm=True) for text in spellings} == spellings
    assert limit_seconds("5", is_slurm=False) == 5


def test_slurms_own_long_flags_reach_sbatch(site):
    site.program("sbatch", SLURM_ACCEPTS)
    line = "slurm.py --account=a --partition p --gres=gpu:a100:1 --exclusive --mem 2G --nice=5"
    line += " --constraint=x&y --requeue"
    dispatcher = Dispatcher.of(line).for_training(2, 1, "cuda")[0]
    assert dispatcher.gpus == 2 and site.run(*dispatcher.words[1:], "JOB=1:2") == []
    wanted = "--account=a --partition=p --gres=gpu:a100:2 --exclusive --mem-per-cpu=2G --nice=5 --constraint=x&y"
    assert {*wanted.split(), "--requeue"} <= set(site.calls("sbatch")[0].split())


def test_a_limit_on_threads_does_not_lower_the_number_of_jobs():
    said = (run("bash", "-c", ". ./cmd.sh; echo $default_nj", env={"OMP_NUM_THREADS": n}).stdout for n in ("1", "64"))
    assert set(said) == {f"{min(8, len(os.sched_getaffinity(0)))}\n"}
