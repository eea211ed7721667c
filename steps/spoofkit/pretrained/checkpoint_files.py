"""Reading the tensors of other people's checkpoints. None of a file's code is ever run."""

import argparse
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import safe_open
from torch import Tensor

from spoofkit.base.errors import SpoofkitError, summarise_list

Tensors = dict[str, Tensor]
REMEDY = "Give one of the files that `spoofkit models` lists, or the folder of a Hugging Face audio classifier."

_USUAL_KEYS = ("state_dict", "model_state_dict", "model", "module", "net", "network", "weights")
_USUAL_PREFIXES = ("module.", "model.", "_orig_mod.", "net.", "network.", "detector.")


def _plain_data_types() -> list[Any]:
    """List what a training checkpoint holds beside tensors: NumPy's numbers, under both their names, and options."""
    scalar = np.float64(0).__reduce__()[0]
    array = np.zeros(0).__reduce__()[0]
    number_types = [type(np.dtype(code)) for code in "?" + np.typecodes["AllInteger"] + np.typecodes["Float"]]
    before_numpy_2 = [(scalar, "numpy.core.multiarray.scalar"), (array, "numpy.core.multiarray._reconstruct")]
    return [scalar, array, *before_numpy_2, np.ndarray, np.dtype, *number_types, argparse.Namespace]


def _load(path: Path) -> Any:
    with open(path, "rb") as stream:
        head = stream.read(23)
    if head == b"version https://git-lfs":
        raise SpoofkitError(f"{path} is a Git LFS pointer, not the weights. Fetch them with `git lfs pull`.")
    try:
        if head[8:9] == b"{":  # safetensors opens with the length of its JSON header
            with safe_open(path, framework="pt", backend="pread") as stored:
                return {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118 (not a dict)
        with (
            open(path, "rb") as stream,
            warnings.catch_warnings(action="ignore"),
            torch.serialization.safe_globals(_plain_data_types()),
        ):
            return torch.load(stream, map_location="cpu", weights_only=True)
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can end in nearly any
        if foreign := re.search(r"GLOBAL ([\w.]+)", str(error)):
            raise SpoofkitError(
                f"{path} holds more than tensors and numbers: it needs {foreign[1]}. None of it was run. "
                "If you trust the file, load it where it was made, and save its state_dict alone."
            ) from error
        cause = "a zip archive, to be unpacked first" if path.suffix == ".zip" else "cut short, or no file of weights"
        raise SpoofkitError(f"{path} is {cause}. None of it was run. {REMEDY}") from error


def _is_state_dict(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(isinstance(item, Tensor) for item in value.values())


def read_state_dict(path: Path) -> Tensors:
    """Return the weights of a state dictionary, a training checkpoint or a safetensors file, in float32."""
    stored = _load(path)
    while isinstance(stored, Mapping) and not _is_state_dict(stored):
        tables = [key for key in _USUAL_KEYS if isinstance(stored.get(key), Mapping)]
        others = [key for key, value in stored.items() if _is_state_dict(value)]
        if not tables and len(others) != 1:
            raise SpoofkitError(
                f"cannot tell where {path} keeps its weights: its keys are {summarise_list(list(map(str, stored)))}. "
                "Save them under the key state_dict, or alone."
            )
        stored = stored[(tables or others)[0]]
    if not _is_state_dict(stored):
        raise SpoofkitError(f"{path} is not a table of weights. {REMEDY}")
    return {
        str(name): tensor.detach().float() if tensor.is_floating_point() else tensor for name, tensor in stored.items()
    }


def unwrapped(state_dict: Tensors) -> Iterator[tuple[Tensors, list[str]]]:
    """Yield the weights as they are, and then those inside each usual wrapper, such as DataParallel's `module`.

    Each comes with the names of the tensors that lie outside it.
    """
    yield state_dict, []
    for prefix in _USUAL_PREFIXES:
        if inner := {name[len(prefix) :]: tensor for name, tensor in state_dict.items() if name.startswith(prefix)}:
            outside = [name for name in state_dict if not name.startswith(prefix)]
            yield from ((tensors, outside + others) for tensors, others in unwrapped(inner))
