"""The shortcut audit of a few recordings: which plain cues tell their classes apart, with no model."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import stats

from spoofkit.scoring._metrics import Curve

_SEPARATING_ERROR = 0.25
_CHANCE = 0.01  # for each cue, since there are seven


def _by_measure(values: np.ndarray, is_bonafide: np.ndarray) -> tuple[float, float]:
    sides = values[is_bonafide], values[~is_bonafide]
    rate = Curve.of(*sides).eer_without_ties
    return min(rate, 1 - rate), stats.mannwhitneyu(*sides).pvalue


def _by_kind(values: np.ndarray, is_bonafide: np.ndarray) -> tuple[float, float]:
    """The error is that of taking each kind for the class in which it is more common."""
    counts = np.array([[np.sum(values[side] == kind) for kind in set(values)] for side in (is_bonafide, ~is_bonafide)])
    shares = counts / counts.sum(axis=1, keepdims=True)
    return float(shares.min(axis=0).sum() / 2), stats.chi2_contingency(counts, correction=False).pvalue


def _typical(values: np.ndarray) -> str:
    return str(Counter(values).most_common(1)[0][0]) if values.dtype.kind == "U" else f"{np.median(values):.4g}"


def separating_cues(cues: Mapping[str, Sequence[float | str]], is_bonafide: np.ndarray) -> Iterator[dict[str, object]]:
    for name, values in ((name, np.array(column)) for name, column in cues.items()):
        if len(set(values)) > 1 and not is_bonafide.all():
            error, p = (_by_kind if values.dtype.kind == "U" else _by_measure)(values, is_bonafide)
            if error <= _SEPARATING_ERROR and p < _CHANCE:
                typical = {"bonafide": _typical(values[is_bonafide]), "spoof": _typical(values[~is_bonafide])}
                yield {"cue": name, "error": error, **typical}
