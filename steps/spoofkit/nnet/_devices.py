"""Choosing the device and the precision at run time, and joining the other processes of a torchrun job."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import distributed, nn

from spoofkit._errors import SpoofkitError

M = TypeVar("M", bound=nn.Module)


def choose_device(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise SpoofkitError("--device=cuda was given, but torch sees no GPU. Check the job's --gpu, or use auto.")
    if name == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    return torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))


def reduced_precision(device: torch.device, setting: str) -> torch.dtype | None:
    """The type to autocast to. Without hardware for it, bfloat16 is slower than float32."""
    if setting != "auto":
        return torch.bfloat16 if setting == "bfloat16" else None
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    return torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else None


def place(network: M, device: torch.device) -> M:
    """With channels last in memory, the layout in which convolutions with few channels are fast."""
    return network.to(device=device, memory_format=torch.channels_last)  # type: ignore[call-overload]


@dataclass(frozen=True)
class Workers:
    """This process's place among those that train one network."""

    device: torch.device
    rank: int = 0
    count: int = 1

    def total(self, values: np.ndarray) -> np.ndarray:
        if self.count == 1:
            return values
        tensor = torch.as_tensor(values, device=self.device)
        distributed.all_reduce(tensor)
        return tensor.cpu().numpy()

    def wait(self) -> None:
        self.total(np.zeros(1))

    def share_buffers(self, network: nn.Module) -> None:
        """Batch norm's statistics differ between processes; all go on with those of the first, which saves."""
        if self.count > 1:
            for buffer in network.buffers():
                distributed.broadcast(buffer, 0)


@contextmanager
def workers(device_name: str) -> Iterator[Workers]:
    device = choose_device(device_name)
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield Workers(device)
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield Workers(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
