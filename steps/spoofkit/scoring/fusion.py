"""The arithmetic of fusion: the papers' three linear fusions, and the AND fusion."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from spoofkit.scoring.calibration import fit_logistic, safe_std
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.settings import FusionSettings

_GRID_STEPS = {1: 1, 2: 100, 3: 50, 4: 20}


class LinearFusion(NamedTuple):
    """A weighted sum of standardised scores, and a bias. Each list has one value for each member."""

    means: list[float]
    deviations: list[float]
    weights: list[float]
    bias: float

    def standardise(self, scores: np.ndarray) -> np.ndarray:
        return (scores - self.means) / self.deviations

    def apply(self, scores: np.ndarray) -> np.ndarray:
        """Combine the members' scores, (utterances, members), into one score each, (utterances,)."""
        return self.standardise(scores) @ self.weights + self.bias


class AndFusion(NamedTuple):
    """Its score is above 0 only if every member's score is above that member's threshold."""

    thresholds: Sequence[float]

    def margins(self, scores: np.ndarray) -> np.ndarray:
        """Return by how much each score, (utterances, members), lies above its threshold."""
        return scores - np.asarray(self.thresholds)

    def apply(self, scores: np.ndarray) -> np.ndarray:
        """Combine the members' scores, (utterances, members), into the least margin of each, (utterances,)."""
        return self.margins(scores).min(axis=-1)


def fit_fusion(
    settings: FusionSettings,
    dev: np.ndarray,
    is_bonafide: np.ndarray,
    train: np.ndarray | None = None,
    shares: Sequence[float] = (),
) -> LinearFusion:
    """Fit the weights on the members' dev scores, (trials, members).

    The method `weighted` standardises on the `train` scores where they are given, and `average` takes the `shares`.
    """
    count = dev.shape[1]
    if settings.method == "average":
        shares = shares or [1.0] * count
        total = sum(shares) or 1
        return LinearFusion([0.0] * count, [1.0] * count, [share / total for share in shares], 0.0)
    reference = train if settings.method == "weighted" and train is not None else dev
    unweighted = LinearFusion(reference.mean(axis=0).tolist(), safe_std(reference).tolist(), [], 0.0)
    standardised = unweighted.standardise(dev)
    if settings.method == "weighted":
        return unweighted._replace(weights=_search_weights(standardised, is_bonafide).tolist())
    weights, bias = fit_logistic(standardised, is_bonafide, settings.regularisation, settings.prior)
    return unweighted._replace(weights=weights.tolist(), bias=bias)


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


def weight_sweep(fusion: LinearFusion, scores: np.ndarray, is_bonafide: np.ndarray, member: int) -> list[float]:
    """Return Chen's curve: the EER as one member's weight goes from 0 to 1 and the rest keep their proportions."""
    standardised = fusion.standardise(scores)
    other_weights = np.array(fusion.weights) + 1e-9  # all of them may be 0
    other_weights[member] = 0
    rest = standardised @ (other_weights / np.abs(other_weights).sum())
    return [
        eer(weight * standardised[:, member] + (1 - weight) * rest, is_bonafide) for weight in np.linspace(0, 1, 51)
    ]
