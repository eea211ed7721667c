"""Samples to a matrix, with NumPy and SciPy only.

    matrix = spoofkit.features.compute("cqcc", samples, 16000, num_ceps=20)

Inside the library, every front end is reached through `_extract.extract_blocks`.
"""

import typing as _typing

from spoofkit.base._faces import lazily as _lazily

if _typing.TYPE_CHECKING:
    from spoofkit.features._compute import compute

__all__ = ["compute"]
__getattr__, __dir__ = _lazily(__name__, "spoofkit.features._compute")
