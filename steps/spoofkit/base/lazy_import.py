"""Public names that are imported when they are first used, so that a package's lighter modules stay quick to import."""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def lazy_exports(package: str, *modules: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return the `__getattr__` and `__dir__` of a package whose `__all__` is defined in these modules."""
    namespace = vars(sys.modules[package])

    def get_attribute(name: str) -> Any:
        if name in namespace["__all__"]:
            for module in map(importlib.import_module, modules):
                if hasattr(module, name):
                    return namespace.setdefault(name, getattr(module, name))
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    def list_attributes() -> list[str]:
        special = [name for name in namespace if name.startswith("__")]
        return sorted({*namespace["__all__"], *special})

    return get_attribute, list_attributes
