"""Choosing the device and the precision at run time, and joining the other processes of a torchrun job."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, distributed, nn

from spoofkit.base.console import warn_once
from spoofkit.base.errors import OutOfMemory, SpoofkitError
from spoofkit.kaldi.partition import part
from spoofkit.nnet.cuda import gpu_fault

M = TypeVar("M", bound=nn.Module)
T = TypeVar("T")


def choose_device(name: str) -> torch.device:
    if name == "cpu":
        return torch.device("cpu")
    if fault := gpu_fault():
        if name == "cuda":
            raise SpoofkitError(f"torch cannot use the GPU: {fault}")
        warn_once(f"torch cannot use the GPU, so networks run on the CPU: {fault}")
    elif torch.cuda.is_available():
        rank = int(os.environ.get("LOCAL_RANK", "0"))
        count = torch.cuda.device_count()
        if rank and rank >= count:
            raise SpoofkitError(f"this job has {count} GPUs, and more processes than that. Lower --num-gpus.")
        return torch.device("cuda", rank)
    elif name == "cuda":
        raise SpoofkitError("--device=cuda was given, but torch sees no GPU. Check the job's --gpu, or use auto.")
    return torch.device("cpu")


def reduced_precision(device: torch.device, setting: str) -> torch.dtype | None:
    """The type to autocast to. Without hardware for it, bfloat16 is slower than float32."""
    if setting != "auto":
        return torch.bfloat16 if setting == "bfloat16" else None
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    return torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else None


def _without_autocast(layer: nn.Module, *inputs: Any, **named_inputs: Any) -> Any:
    def as_float32(value: Any) -> Any:
        if isinstance(value, torch.Tensor | nn.utils.rnn.PackedSequence):
            return value.float()
        return tuple(map(as_float32, value)) if isinstance(value, tuple) else value

    named_inputs = {name: as_float32(value) for name, value in named_inputs.items()}
    with torch.autocast(next(layer.parameters()).device.type, enabled=False):
        return type(layer).forward(layer, *as_float32(inputs), **named_inputs)


@contextmanager
def recurrent_layers_in_float32(network: nn.Module) -> Iterator[None]:
    """Under any autocast cuDNN runs them in float16, where gradients vanish unless the loss is scaled."""
    layers = [layer for layer in network.modules() if isinstance(layer, nn.RNNBase | nn.RNNCellBase)]
    for layer in layers:
        vars(layer)["forward"] = partial(_without_autocast, layer)
    try:
        yield
    finally:
        for layer in layers:
            del vars(layer)["forward"]


def inputs_on(device: torch.device, matrices: Sequence[np.ndarray]) -> list[Tensor]:
    """Copy matrices, each (frames, feat_dim), to the device at once. Each becomes (1, feat_dim, frames)."""
    joined = torch.as_tensor(np.concatenate(matrices), dtype=torch.float32, device=device)
    return [matrix.T[None] for matrix in joined.split(list(map(len, matrices)))]


def to_device(network: M, device: torch.device) -> M:
    """With channels last in memory, the layout in which convolutions with few channels are fast."""
    return network.to(device=device, memory_format=torch.channels_last)  # type: ignore[call-overload]


@contextmanager
def explaining_memory_errors() -> Iterator[None]:
    smaller = "or in training pass each batch in parts, as in --systems NAME,accumulation-steps=2"
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise OutOfMemory(f"the GPU is out of memory. Ask for a larger card, {smaller}.") from error
    except (MemoryError, RuntimeError) as error:
        signs = ("can't allocate memory", "bad_alloc", "killed by signal: Killed")  # the last is of a loader
        if isinstance(error, RuntimeError) and not any(sign in str(error) for sign in signs):
            raise
        raise OutOfMemory(
            f"the job is out of memory. Raise --mem in cmd.sh, lower --cache-mb or --loader-workers, {smaller}."
        ) from error


@dataclass(frozen=True)
class DistributedContext:
    """This process's place among those that train one network."""

    device: torch.device
    rank: int = 0
    count: int = 1

    def shard(self, total: int) -> range:
        own = part(range(total), self.rank + 1, self.count)
        assert isinstance(own, range)
        return own

    def all_gather(self, own: list[T]) -> list[T]:
        """The lists of all the processes, one after another."""
        if self.count == 1:
            return own
        lists: list[Any] = [None] * self.count
        distributed.all_gather_object(lists, own)
        return [item for items in lists for item in items]

    def sum(self, values: Tensor) -> Tensor:
        """Add up a tensor over all the processes, in place, on its device."""
        if self.count > 1:
            distributed.all_reduce(values)
        return values

    def barrier(self) -> None:
        self.all_gather([])


@contextmanager
def distributed_context(device_name: str) -> Iterator[DistributedContext]:
    device = choose_device(device_name)
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield DistributedContext(device)
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield DistributedContext(device, distributed.get_rank(), distributed.get_world_size())
    except RuntimeError as error:  # its traceback would bury the message of the process that failed
        if not re.search("Connection (closed|reset) by peer|remote process exited", str(error)):
            raise
        raise SpoofkitError("another process of this training has ended; its message gives the cause.") from error
    finally:
        distributed.destroy_process_group()
