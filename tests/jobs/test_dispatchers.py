import os
import re
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ROOT, refusal, run, start, wait_until
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.dispatcher import literal
from spoofkit.jobs.queue_conf import QueueConf


def output(log):
    return [line for line in Path(log).read_text().splitlines() if not line.startswith("#")]


def test_kaldis_substitution_quoting_and_log(tmp_path):
    log = tmp_path / "my logs/a.JOB.log"
    run(
        "utils/run.py",
        "--mem=4G",
        "JOB=2:3",
        "-l",
        "x",
        log,
        "printf",
        "%s:",
        "xJOBy",
        "a $((1+1))",
        'b "$c"',
        "",
        "|",
        "tr",
        "x",
        "X",
    )
    assert re.fullmatch(
        r"# printf .*\n# Started at .*\n#\nX3y:a 2:b \"\$c\"::# Accounting: time=\d+ threads=1\n"
        r"# Ended \(code 0\) at .*, elapsed time \d+ seconds\n",
        (log.parent / "a.3.log").read_text(),
    )


def test_a_failure_spares_the_other_tasks_and_shows_its_log(tmp_path):
    words = [
        "JOB=1:3",
        tmp_path / "JOB.log",
        "echo",
        "ran",
        "JOB",
        ">>",
        tmp_path / "runs",
        ";",
        "echo",
        "why",
        ";",
        "test",
        "JOB",
        "!=",
        "2",
        "|",
        "cat",
    ]
    message = refusal("utils/run.py", *words)
    assert f"1 / 3 failed, log is in {tmp_path}/*.log" in message and "| why" in message
    refusal("utils/run.py", "--pick", "incomplete", *words)
    refusal("utils/run.py", "--pick", "failed", *words)
    assert sorted(output(tmp_path / "runs")) == ["ran 1", "ran 2", "ran 2", "ran 3"]


@pytest.mark.parametrize(
    "words",
    [
        ["JOB=0:2", "JOB.log"],
        ["JOB=3:2", "JOB.log"],
        ["JOB=1:x", "JOB.log"],
        ["JOB=1:2", "one.log"],
        ["--gpu", "x", "a.log"],
    ],
)
def test_a_bad_request_runs_nothing(tmp_path, words):
    refusal("utils/run.py", *words, "touch", "ran", cwd=tmp_path)
    assert not (tmp_path / "ran").exists()


def test_each_task_gets_a_thread_limit_and_a_gpu_to_itself(tmp_path):
    command = "g=$CUDA_VISIBLE_DEVICES; mkdir $g && echo $g $OMP_NUM_THREADS && sleep 0.2 && rmdir $g"
    words = ["--gpu", "1", "--num-threads", "3", "--max-jobs-run", "4", "JOB=1:4", "JOB.log", *command.split()]
    run("utils/run.py", *words, cwd=tmp_path, env={"CUDA_VISIBLE_DEVICES": "5,7"})
    assert {output(tmp_path / f"{task}.log")[0] for task in range(1, 5)} == {"5 3", "7 3"}


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 2), (signal.SIGKILL, -9)])
def test_tasks_do_not_outlive_their_dispatcher(tmp_path, stop, status):
    os.mkfifo(tmp_path / "fifo")
    dispatcher = start(ROOT / "utils/run.py", tmp_path / "log", "sleep", "500", ">", tmp_path / "fifo", "|", "cat")
    with open(tmp_path / "fifo") as held_by_the_task:
        dispatcher.send_signal(stop)
        assert dispatcher.wait(60) == status
        os.set_blocking(held_by_the_task.fileno(), False)
        wait_until(lambda: held_by_the_task.buffer.read() == b"", 30)


@settings(max_examples=12)
@given(st.lists(st.text("a '\"\\$`;|*é\t(", min_size=1, max_size=6), min_size=3, max_size=6))
def test_our_steps_pass_any_word_as_text(tmp_path_factory, words):
    log = tmp_path_factory.getbasetemp() / "words.log"
    run("bash", "-c", '. utils/common.sh; dispatch utils/run.py "" "$@"', "x", log, "printf", "[%s]\\n", *words)
    assert output(log) == [f"[{word}]" for word in words]


def test_the_array_index_may_become_a_shell_variable_as_in_kaldis_slurm_pl():
    word = literal("/home/é à/stats.JOBINDEX.x y").replace("JOBINDEX", "${SLURM_ARRAY_TASK_ID}")
    assert run("bash", "-c", f"echo {word}", env={"SLURM_ARRAY_TASK_ID": "7"}).stdout == "/home/é à/stats.7.x y\n"


KALDI_STYLE = """
command sbatch --export=PATH  --ntasks-per-node=1  # a site's own file
option mem=* --mem-per-cpu $0
option mem=0
option num_threads=* --cpus-per-task $0
default gpu=0
option max_jobs_run=*
option gpu=0 -p shared
option gpu=* -p gpu --gres=gpu:$0
""".splitlines()


def submit_command(lines, source, options):
    return QueueConf(lines, source).submit_command(options)


def test_queue_config_grammar():
    assert submit_command(KALDI_STYLE, "c", {"max_jobs_run": "5"}).endswith("=1 -p shared")
    assert submit_command(KALDI_STYLE, "c", {"mem": "0", "num_threads": "2"}).endswith("=1 -p shared --cpus-per-task 2")
    assert submit_command(KALDI_STYLE, "c", {"gpu": "2", "mem": "4G"}).endswith("-p gpu --gres=gpu:2 --mem-per-cpu 4G")
    for lines, options, message in (
        (KALDI_STYLE, {"time": "1"}, "--time 1"),
        ([*KALDI_STYLE, "opton x=1"], {}, "line 10"),
        (KALDI_STYLE[2:], {}, "no command"),
    ):
        with pytest.raises(SpoofkitError, match=message):
            submit_command(lines, "c", options)


@pytest.mark.parametrize("name", ["run", "slurm", "sge"])
def test_dispatchers_need_only_the_standard_library(tmp_path, name):
    (tmp_path / "conf").write_text("command echo refused; false\n")
    words = [ROOT / f"utils/{name}.py", "--config", "conf", "a.log", "true"]
    done = run(sys.executable, "-S", *words, cwd=tmp_path, check=False)
    assert done.returncode == 0 if name == "run" else "not submitted: refused" in done.stderr
