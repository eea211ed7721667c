"""Requests for GPUs, and flags without a value, as the manuals of sbatch and qsub have them."""

import pytest

from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.request import parse_request


@pytest.mark.parametrize(
    ("line", "gpus"),
    [
        *((f"slurm.py {flag}", 1) for flag in ("--gpus=a100:1", "--gpus-per-node=v100:1", "-G a100:1", "-G1")),
        *((f"slurm.py --gres={value}", 1) for value in ("gpu", "gpu:a100", "tmp:10G,gpu:1", "gpu:1g.5gb:1")),
        ("slurm.py --gres gpu:2080ti:3", 3),
        ("slurm.py --tres-per-task=cpu=4,gres/gpu=2", 2),
        ("slurm.py --gres=tmp:10G --mem-per-gpu=16G --cpus-per-gpu=4 -p gpu", 0),
        ("sge.py -l gpus=1,gpu_c=7.0", 1),
        ("sge.py -l gpu_memory=16G -l gpu=2", 2),
        ("sge.py -l gpu_memory=16G -q gpu.q", 0),
    ],
)
def test_gpus_are_counted_and_can_be_changed(line, gpus):
    dispatcher = Dispatcher.of(line)
    assert dispatcher.gpus == gpus and dispatcher.with_gpus(6).gpus == 6


def test_changing_the_count_keeps_the_kind_of_card_and_the_other_resources():
    assert Dispatcher.of("slurm.py --gpus=volta:3,kepler:1").gpus == 4
    assert "tmp:10G,gpu:a100:2" in str(Dispatcher.of("slurm.py --gres=tmp:10G,gpu:a100").with_gpus(2))
    assert "gpus=2,gpu_c=7.0" in str(Dispatcher.of("sge.py -l gpus=1,gpu_c=7.0").with_gpus(2))


@pytest.mark.parametrize("flags", ["-k", "-s", "-Q", "-H", "-Qs", "-c4", "-p cpu -k", "--exclusive", "-v"])
def test_a_switch_of_sbatch_swallows_no_word(flags):
    request = parse_request([*flags.split(), "JOB=1:2", "a.JOB.log", "true"])
    assert str(request.log_of(2)) == "a.2.log"
