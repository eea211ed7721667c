"""From an architecture's name, or a user's own file, to a network."""

import importlib
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import Field
from pathlib import Path
from types import ModuleType
from typing import Any

from spoofkit.base._errors import SpoofkitError
from spoofkit.nnet._declared import is_own_file
from spoofkit.nnet._network import Network
from spoofkit.nnet._network_settings import NetworkSettings

_OWN_MODULE = "spoofkit_own_network"


def build_network(
    settings: NetworkSettings, rows: int, options: Mapping[str, Any] | None = None, code: Path | None = None
) -> Network:
    """`options` are the architecture's own. `code` is a copy of the user's file, to run in its place."""
    with explaining_own_code():
        if is_own_file(settings.architecture):
            module = _run(code or Path(settings.architecture))
        else:
            module = importlib.import_module(f"spoofkit.nnet._architectures.{settings.architecture}")
        kind = _network_class(module)
        network = kind.__new__(kind)
        for name in dir(kind):  # its constructor reads them
            if isinstance(declared := getattr(kind, name), Field):
                vars(network)[name] = (options or {}).get(name, declared.default)
        kind.__init__(network, settings, rows)
    if not hasattr(network, "output"):
        raise SpoofkitError(
            f"{module.__file__}: {kind.__name__} has no output. Set self.output = self.output_layer(SIZE)."
        )
    return network


def _run(path: Path) -> ModuleType:
    """Without the import system, which would leave byte code in a model directory, and trust any that it found."""
    module = ModuleType(f"{_OWN_MODULE}_{len(sys.modules)}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _network_class(module: ModuleType) -> type[Network]:
    own = [each for each in vars(module).values() if isinstance(each, type) and each.__module__ == module.__name__]
    networks = {kind for kind in own if issubclass(kind, Network)}
    final = [kind for kind in networks if not any(issubclass(other, kind) for other in networks - {kind})]
    if len(final) != 1 or final[0].encode is Network.encode:
        raise SpoofkitError(
            f"{module.__file__} must define one subclass of spoofkit.nnet.Network, with a method encode. "
            "See docs/python.md."
        )
    return final[0]


@contextmanager
def explaining_own_code() -> Iterator[None]:
    """An exception that passed through a user's file is reported by its line there."""
    try:
        yield
    except (SpoofkitError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        own = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__", "").startswith(_OWN_MODULE)]
        if not own:
            raise
        frame, line = own[-1]
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"
        raise SpoofkitError(f"{frame.f_code.co_filename} line {line}: {cause}. Mend your network's file.") from error
