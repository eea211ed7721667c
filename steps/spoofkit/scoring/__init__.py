"""Metrics, intervals, calibration and fusion, without torch. Higher scores mean bona fide; rates are fractions.

    spoofkit.scoring.eer(bonafide_scores, spoof_scores)

Inside the library, `trials` reads scores and keys, and `evaluation` gives all the metrics of a set.
"""

import typing as _typing

from spoofkit.base.lazy_import import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from spoofkit.scoring.api import (
        act_dcf,
        cllr,
        det_curve,
        eer,
        eer_interval,
        min_adcf,
        min_dcf,
        min_tdcf,
        range_eer,
        segment_eer,
    )

__all__ = [
    "act_dcf",
    "cllr",
    "det_curve",
    "eer",
    "eer_interval",
    "min_adcf",
    "min_dcf",
    "min_tdcf",
    "range_eer",
    "segment_eer",
]
__getattr__, __dir__ = _lazy_exports(__name__, "spoofkit.scoring.api")
