"""Samples to a matrix, with NumPy and SciPy only.

    matrix = spoofkit.features.compute("cqcc", samples, 16000, num_ceps=20)

Inside the library, every front end is reached through `_extract.extract_blocks`.
"""

import typing as _typing

from spoofkit.base._faces import lazily as _lazily

if _typing.TYPE_CHECKING:
    from spoofkit.base._options import option
    from spoofkit.features._compute import compute
    from spoofkit.features._extractor import FeatureExtractor

__all__ = ["FeatureExtractor", "compute", "option"]
__getattr__, __dir__ = _lazily(
    __name__, "spoofkit.base._options", "spoofkit.features._extractor", "spoofkit.features._compute"
)
