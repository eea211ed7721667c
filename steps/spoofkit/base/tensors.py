"""Named arrays with a JSON note, in safetensors files. Nothing here can run code when it is loaded."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import atomic_path

Arrays = dict[str, np.ndarray]


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray], note: Any = None) -> None:
    # safetensors writes the raw buffer, so any other memory order would be scrambled.
    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    with atomic_path(path) as partial:
        save_file(contiguous, partial, metadata={"note": json.dumps(note)})


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with safe_open(path, framework="numpy", backend="pread") as stored:  # a mapped file would double the memory
            yield stored
    except (SafetensorError, ValueError, OSError) as error:
        raise SpoofkitError(f"cannot read {path} ({error}). Copy it again, or delete it and train again.") from error


def load_arrays(path: Path) -> tuple[Arrays, Any]:
    with _opened(path) as stored:
        return {name: stored.get_tensor(name) for name in stored.keys()}, read_note(path)  # noqa: SIM118 (not a dict)


def read_note(path: Path) -> Any:
    with _opened(path) as stored:
        return json.loads((stored.metadata() or {}).get("note", "null"))


def array_sizes(path: Path) -> dict[str, int]:
    """Return the number of values in each array, without reading them."""
    with safe_open(path, framework="numpy") as stored:
        return {name: math.prod(stored.get_slice(name).get_shape()) for name in stored.keys()}  # noqa: SIM118


def add_prefix(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def select_prefix(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The inverse of `add_prefix`."""
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(prefix + ".")}
