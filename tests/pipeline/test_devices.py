"""Which jobs get a GPU, and which one."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch

from helpers import ENVIRONMENT, TINY, TINY_NET, refusal, run, wait_until
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.pipeline.options import PlacementOptions
from spoofkit.pipeline.placement import place_jobs

without_cuda = pytest.mark.skipif(torch.cuda.is_available(), reason="needs a torch that cannot use a GPU")


def placed(train="q.pl", cuda="q.pl --mem 4G --gpu 1", decode="q.pl", work="w", **options):
    options = PlacementOptions(train_cmd=train, cuda_cmd=cuda, decode_cmd=decode, num_threads=2, **options)
    return {name: str(value) for name, value in vars(place_jobs(options, Path(work), needs_torch=True)).items()}


def test_on_a_cluster_networks_and_encoders_go_to_the_gpu_and_nothing_else_does():
    found = placed()
    assert found["encoder"] == found["network_scoring"] == f"{found['training']} --num-threads 4"
    assert found["training"] == "q.pl --mem 4G --gpu 1" and placed(cuda="q.pl --gpu 1 --num-threads 9")["cores"] == "9"
    assert (found["features"], found["scoring"], found["cores"]) == ("q.pl", "q.pl", "4")
    found = placed(train="q.pl --gpu=1 --mem 1G", decode="q.pl --gpu 1 --mem 9G")
    assert (found["features"], found["encoder"]) == ("q.pl --mem 1G", "q.pl --gpu 1 --mem 1G")
    assert (found["scoring"], found["network_scoring"]) == ("q.pl --mem 9G", "q.pl --gpu 1 --mem 9G")
    assert not any("--gpu" in value for value in placed(decode="q.pl --gpu 1", device="cpu").values())
    assert placed(cuda="q.pl", device="cuda")["network_scoring"] == "q.pl --gpu 1 --num-threads 4"


def test_without_a_gpu_networks_are_scored_on_all_the_cores(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    found = placed("utils/run.py", "utils/run.py --gpu 1", "utils/run.py")
    assert (found["network_scoring"], found["encoder"], found["cores"]) == ("utils/run.py", "utils/run.py", "2")


@pytest.mark.parametrize(
    ("options", "device"),
    [("--gpu 1", "auto"), ("--gpu=1", "auto"), ("-l gpu=1", "auto"), ("", "cpu"), ("--gpu 1 --gpu 0", "cpu")],
)
def test_a_job_may_use_a_gpu_only_if_it_asked_for_one(tmp_path, options, device):
    script = '. utils/common.sh; dispatch "$1" "" "$2" echo --device=auto'
    run("bash", "-c", script, "x", f"utils/run.py {options}", tmp_path / "log")
    assert f"\n--device={device}\n" in (tmp_path / "log").read_text()


def test_jobs_that_see_all_of_a_machines_gpus_take_free_ones(tmp_path):
    """As under Grid Engine and Kaldi's run.pl. Somebody else is computing on GPU 0."""
    (tmp_path / "nvidia-smi").write_text(
        '#!/bin/sh\nif [ "$1" = -L ]; then seq -f "GPU %g: Card" 0 3; else echo 0, 9000; seq -f "%g, 0" 3; fi\n'
    )
    (tmp_path / "nvidia-smi").chmod(0o755)
    environment = {name: value for name, value in ENVIRONMENT.items() if name != "CUDA_VISIBLE_DEVICES"}
    environment["PATH"] = f"{tmp_path}:{environment['PATH']}"

    def job(count, name, **more):
        command = [sys.executable, "-m", "spoofkit.jobs.gpu_launcher", count, "sh", "-c"]
        command.append(f"echo $CUDA_VISIBLE_DEVICES >.{name} && mv .{name} {name} && cat")
        process = subprocess.Popen(command, cwd=tmp_path, env=environment | more, stdin=subprocess.PIPE)
        wait_until((tmp_path / name).exists)
        return process, (tmp_path / name).read_text().strip()

    jobs = [job("1", "a"), job("2", "b"), job("1", "c", SGE_HGR_gpu="gpu3"), job("1", "d", CUDA_VISIBLE_DEVICES="1")]
    for process, _ in jobs:
        process.communicate()
    assert [gpus for _, gpus in jobs] == ["1", "2,3", "3", "1"]


def test_a_jobs_warning_reaches_the_terminal_while_it_runs(tmp_path, capfd):
    seen = f"until grep -q warning {tmp_path}/terminal; do sleep 0.05; done"
    with open(tmp_path / "terminal", "w", buffering=1) as terminal, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        command = ["timeout", "60", "sh", "-c", f"echo 'x.py: warning: no GPU'; echo chatter; {seen}"]
        dispatcher = Dispatcher.of(f"{Path(ENVIRONMENT['PYTHONPATH']).parent}/utils/run.py")
        assert dispatcher.run(2, tmp_path / "JOBINDEX.log", command) == 0
    assert (tmp_path / "terminal").read_text() == "x.py: warning: no GPU\n"


@without_cuda
def test_an_unusable_gpu_is_reported_before_any_work_and_stops_a_run_that_demands_one(tmp_path):
    words, given = ["./run.sh", "--work", tmp_path, *TINY, "--systems", TINY_NET], {"CUDA_VISIBLE_DEVICES": "0"}
    said = run(*words, "--stage", "3", "--stop-stage", "3", env=given).stderr
    assert "warning: torch cannot use the GPU" in said and said.index("pip install torch") < said.index("stage 3")
    said = refusal(*words, "--device", "cuda", env=given)
    assert "pip install torch" in said and "stage 0" not in said


@without_cuda
def test_a_rehearsal_fails_where_a_gpu_would_stay_unused(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    for cuda_cmd, remedy in (("utils/run.py --gpu 1", "pip install torch"), ("utils/run.py", "Add --gpu 1")):
        with pytest.raises(SpoofkitError, match=remedy):
            place_jobs(PlacementOptions(cuda_cmd=cuda_cmd), Path("w"), needs_torch=True, must_use_gpu=True)


def test_kaldis_dispatchers_are_refused_a_path_that_they_cannot_take():
    with pytest.raises(SpoofkitError, match="Kaldi's run.pl cannot take a space in a path, as in my work"):
        placed(train="utils/run.pl", work="my work")
    assert placed(train="utils/run.pl", work="travail_é")["features"] == "utils/run.pl"
