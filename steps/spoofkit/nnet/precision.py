"""The precision in which a device scores. The caller's own settings of torch are left as they were."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from spoofkit.base.console import warn_once

_FLAGS_IN_USE = threading.RLock()  # they are one for the whole process, and a card runs one batch at a time anyway


@contextmanager
def _setting(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    if before == value:
        yield
        return
    setattr(owner, name, value)
    try:
        yield
    finally:
        if name == "fp32_precision":  # "none" follows the setting above it, which the caller's may have done too
            setattr(owner, name, "none")
        if getattr(owner, name) != before:
            setattr(owner, name, before)


@contextmanager
def tensor_float_32(is_allowed: bool) -> Iterator[None]:
    """Allow or forbid TF32 in CUDA's matrix products, convolutions and recurrent layers."""
    backends = torch.backends
    with _FLAGS_IN_USE, ExitStack() as stack:
        if hasattr(backends, "fp32_precision"):  # once a program has set that, reading `allow_tf32` raises
            for owner in (backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn):  # type: ignore[attr-defined]
                stack.enter_context(_setting(owner, "fp32_precision", "tf32" if is_allowed else "ieee"))
        else:
            for owner in (backends.cuda.matmul, backends.cudnn):
                stack.enter_context(_setting(owner, "allow_tf32", is_allowed))
        yield


@contextmanager
def scoring_precision(device: torch.device, precision: str, is_encoder: bool) -> Iterator[None]:
    """`auto` is TF32 for a pretrained encoder on CUDA, and float32 for all else."""
    with ExitStack() as stack:
        if device.type == "cuda":
            stack.enter_context(tensor_float_32(precision == "tf32" or (precision == "auto" and is_encoder)))
        elif precision == "tf32":
            warn_once("only a GPU has TF32, so this is scored in float32")
        stack.enter_context(torch.autocast(device.type, torch.float16, enabled=precision == "float16"))
        yield
