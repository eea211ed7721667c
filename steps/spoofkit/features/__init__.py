"""Samples to a matrix, with NumPy and SciPy only.

    matrix = spoofkit.features.compute("cqcc", samples, 16000, num_ceps=20)

Inside the library, every front end is reached through `extract.extract_blocks`.
"""

import typing as _typing

from spoofkit.base.lazy_import import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from spoofkit.base.options import option
    from spoofkit.features.by_name import compute
    from spoofkit.features.plugin import FeatureExtractor

__all__ = ["FeatureExtractor", "compute", "option"]
__getattr__, __dir__ = _lazy_exports(
    __name__, "spoofkit.base.options", "spoofkit.features.plugin", "spoofkit.features.by_name"
)
