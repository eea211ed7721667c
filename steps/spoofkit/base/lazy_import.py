"""Public names that are imported when they are first used, so that a package's lighter modules stay quick to import."""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def lazy_exports(package: str, *modules: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package whose `__all__` is defined in these modules."""
    face = vars(sys.modules[package])

    def find(name: str) -> Any:
        for module in map(importlib.import_module, modules if name in face["__all__"] else ()):
            if hasattr(module, name):
                return face.setdefault(name, getattr(module, name))
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted({*face["__all__"], *(name for name in face if name.startswith("__"))})
