"""A GPU that torch cannot use, against stand-ins for the answers of torch and nvidia-smi."""

import logging
import warnings

import pytest
import torch

from spoofkit.base.console import warn_once
from spoofkit.base.errors import SpoofkitError
from spoofkit.nnet.devices import choose_device, explaining_memory_errors

CUDA_13 = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120", "compute_120"]
TOO_OLD = "CUDA initialization: The NVIDIA driver on your system is too old (found version {}). Please update it."


@pytest.fixture
def machine(monkeypatch, tmp_path):
    def set_up(build="13.0", driver="13.0", card=(8, 0), starts=True, says=""):
        def is_available():
            if says:
                warnings.warn(says, stacklevel=1)
            return starts

        (tmp_path / "nvidia-smi").write_text(
            f'#!/bin/sh\ncase "$1" in -L) echo "GPU 0: Card";; --query*) echo {card[0]}.{card[1]};;'
            f' *) echo "| Driver Version: 1   CUDA Version: {driver} |";; esac\n'
        )
        (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setattr(torch.version, "cuda", build)
        monkeypatch.setattr(torch.cuda, "is_available", is_available)
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: CUDA_13)
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: card)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda: "Tesla V100")

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    warn_once.cache_clear()
    return set_up


@pytest.mark.parametrize(
    ("answers", "cause", "remedy"),
    [
        ({"build": None, "starts": False}, "is a CPU build", "pip install torch==2.13.0+cu130"),
        ({"build": None, "starts": False, "card": (7, 0)}, "is a CPU build", "torch==2.13.0+cu126"),
        ({"starts": False, "driver": "12.2", "says": TOO_OLD.format(12020)}, "driver is too old", "+cu126"),
        ({"starts": False, "driver": "12.8", "card": (12, 0)}, "driver is too old", "+cu129"),
        ({"starts": False, "driver": "11.4", "says": TOO_OLD.format(11040)}, "too old", "driver updated"),
        ({"card": (7, 0)}, "no code for the Tesla V100", "torch==2.13.0+cu126"),
        ({"card": (3, 7)}, "unsupported", "ask for another"),
        ({"starts": False, "says": "CUDA initialization: CUDA unknown error"}, "CUDA unknown error", "nvidia-smi"),
    ],
)
def test_each_cause_is_named_with_its_remedy(machine, caplog, answers, cause, remedy):
    machine(**answers)
    with caplog.at_level(logging.WARNING):
        assert choose_device("cpu").type == "cpu" and not caplog.text
        assert choose_device("auto").type == "cpu" and cause in caplog.text and remedy in caplog.text
    with pytest.raises(SpoofkitError, match=cause):
        choose_device("cuda")


@pytest.mark.parametrize("card", [(8, 9), (9, 0), (13, 0)])
def test_a_card_that_runs_code_for_an_earlier_one_is_used(machine, caplog, card):
    machine(card=card)
    assert choose_device("auto").type == "cuda" and not caplog.text


@pytest.mark.parametrize("visible", ["", "-1", "NoDevFiles"])
def test_a_job_without_a_gpu_gets_no_warning(machine, monkeypatch, caplog, visible):
    machine(starts=False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert choose_device("auto").type == "cpu" and not caplog.text


def test_running_out_of_memory_is_explained():
    with pytest.raises(SpoofkitError, match="Raise --mem"), explaining_memory_errors():
        torch.empty(1 << 60, dtype=torch.uint8)
    with pytest.raises(SpoofkitError, match="GPU is out of memory"), explaining_memory_errors():
        raise torch.OutOfMemoryError("CUDA out of memory.")
