"""Choosing the device and the precision at run time, and joining the other processes of a torchrun job."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import torch
from torch import distributed, nn

from spoofkit.base.console import warn_once
from spoofkit.base.errors import SpoofkitError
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


class _WithoutTf32:
    """The flag is one for the whole process, so the first thread to come sets it and the last to go restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before = True

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = torch.backends.cudnn.allow_tf32
                torch.backends.cudnn.allow_tf32 = False
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                torch.backends.cudnn.allow_tf32 = self._before


_WITHOUT_TF32 = _WithoutTf32()


def full_precision(device: torch.device) -> AbstractContextManager[None]:
    """TF32, which CUDA convolutions use by default, would move scores in the third digit."""
    return _WITHOUT_TF32 if device.type == "cuda" else nullcontext()


def to_device(network: M, device: torch.device) -> M:
    """With channels last in memory, the layout in which convolutions with few channels are fast."""
    return network.to(device=device, memory_format=torch.channels_last)  # type: ignore[call-overload]


@contextmanager
def explaining_memory_errors() -> Iterator[None]:
    smaller = "or give the system a smaller batch, as in --systems NAME,batch-size=8"
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise SpoofkitError(
            f"the GPU is out of memory. Ask for a larger card, share each batch with --num-gpus, {smaller}."
        ) from error
    except (MemoryError, RuntimeError) as error:
        signs = ("can't allocate memory", "bad_alloc", "killed by signal: Killed")  # the last is of a loader
        if isinstance(error, RuntimeError) and not any(sign in str(error) for sign in signs):
            raise
        raise SpoofkitError(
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
