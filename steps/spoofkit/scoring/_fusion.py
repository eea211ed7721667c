"""The three fusions of the papers. Each is a weighted sum of standardised scores, and a bias."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from spoofkit.scoring._calibration import fit_logistic, spread
from spoofkit.scoring._metrics import eer
from spoofkit.scoring._scoring_settings import FusionSettings

_GRID_STEPS = {1: 1, 2: 100, 3: 50, 4: 20}


class Fusion(NamedTuple):
    means: list[float]
    deviations: list[float]
    weights: list[float]
    bias: float

    def apply(self, scores: np.ndarray) -> np.ndarray:
        """Systems are along the last axis."""
        return (scores - self.means) / self.deviations @ self.weights + self.bias


def fit_fusion(
    settings: FusionSettings,
    dev: np.ndarray,
    is_bonafide: np.ndarray,
    train: np.ndarray | None = None,
    shares: Sequence[float] = (),
) -> Fusion:
    """Scores are trials × systems. `weighted` standardises on `train` where that is given, and `average` takes
    the `shares`."""
    count = dev.shape[1]
    if settings.method == "average":
        shares = shares or [1.0] * count
        return Fusion([0.0] * count, [1.0] * count, [share / (sum(shares) or 1) for share in shares], 0.0)
    reference = train if settings.method == "weighted" and train is not None else dev
    means, deviations = reference.mean(axis=0), spread(reference)
    standardised = (dev - means) / deviations
    if settings.method == "weighted":
        weights, bias = _search_weights(standardised, is_bonafide), 0.0
    else:
        weights, bias = fit_logistic(standardised, is_bonafide, settings.regularisation, settings.prior)
    return Fusion(means.tolist(), deviations.tolist(), weights.tolist(), bias)


def _search_weights(scores: np.ndarray, is_bonafide: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 with the lowest EER; of equals, the most even. A grid, or past four systems a descent."""

    def cost(weights: np.ndarray) -> tuple[float, float]:
        return eer(scores @ weights, is_bonafide), float(weights @ weights)

    count = scores.shape[1]
    if count in _GRID_STEPS:
        return min(_simplex(count, _GRID_STEPS[count]), key=cost)
    corners = np.eye(count)
    best = min([np.full(count, 1 / count), *corners], key=cost)
    for step in (0.2, 0.1, 0.05, 0.02):
        for giver, taker in permutations(range(count), 2):
            moved = best + min(step, best[giver]) * (corners[taker] - corners[giver])
            best = min(best, moved, key=cost)
    return best


def _simplex(count: int, steps: int) -> Iterator[np.ndarray]:
    for dividers in combinations(range(steps + count - 1), count - 1):
        yield (np.diff([-1, *dividers, steps + count - 1]) - 1) / steps


def weight_sweep(fusion: Fusion, scores: np.ndarray, is_bonafide: np.ndarray, system: int) -> list[float]:
    """Chen's curve: the EER as one system's weight goes from 0 to 1 and the rest keep their proportions."""
    standardised = (scores - fusion.means) / fusion.deviations
    others = np.array(fusion.weights) + 1e-9  # all of them may be 0
    others[system] = 0
    rest = standardised @ (others / np.abs(others).sum())
    return [
        eer(weight * standardised[:, system] + (1 - weight) * rest, is_bonafide) for weight in np.linspace(0, 1, 51)
    ]
