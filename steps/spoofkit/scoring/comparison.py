"""Comparing systems by their EERs, with both the trials and the seeds resampled."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from spoofkit.scoring.intervals import Resamples
from spoofkit.scoring.metric_table import SIGNIFICANCE


class SeededEer:
    """The mean EER of a system's seeds, and that mean in each resample."""

    def __init__(
        self, eers: Sequence[float], resampled: np.ndarray, system: str = "", seed_numbers: Sequence[int | None] = ()
    ) -> None:
        """`resampled` is (seeds, resamples of the trials). The system's name gives it draws of its own."""
        seeds, resamples = resampled.shape
        self.mean = float(np.mean(eers))
        self.seeds = seeds
        self.over_trials = resampled.mean(axis=0)
        # Drawing one seed fewer than there are makes the variance unbiased (Rao and Wu 1988).
        drawn = np.random.default_rng(zlib.crc32(system.encode())).integers(seeds, size=(max(1, seeds - 1), resamples))
        self.over_both = np.take_along_axis(resampled, drawn, axis=0).mean(axis=0)
        self.seed_variance = float(np.var(eers, ddof=1)) / seeds if seeds > 1 else 0.0
        self._eers = np.asarray(eers)
        self._resampled = resampled
        self._row_of = {number: row for row, number in enumerate(seed_numbers) if number is not None}

    def minus_by_seed(self, other: "SeededEer") -> "SeededEer | None":
        """Return the differences seed by seed, or None unless both have the same seeds, and more than one."""
        is_numbered = 1 < len(self._row_of) == self.seeds == other.seeds
        if not is_numbered or self._row_of.keys() != other._row_of.keys():
            return None
        rows = [other._row_of[number] for number in self._row_of]
        paired = SeededEer((self._eers - other._eers[rows]).tolist(), self._resampled - other._resampled[rows])
        # A few differences often agree by chance. That must not earn them the degrees of freedom of the trials.
        paired.seed_variance = max(paired.seed_variance, self.seed_variance + other.seed_variance)
        return paired


class Difference(NamedTuple):
    value: float
    interval: tuple[float, float]  # 95 %
    p: float


def difference(bootstrap: Resamples, one: SeededEer, other: SeededEer | None = None) -> Difference:
    """Student's t on the resamples' standard error, since percentiles of a few seeds claim too much. The degrees of
    freedom are Satterthwaite's, from the trials and from each system's seeds.

    Seeds that both systems have are paired, so that the luck which they share does not count as noise.
    """
    if other and (paired := one.minus_by_seed(other)):
        return difference(bootstrap, paired)
    sides = [(1, one), *([(-1, other)] if other else [])]
    value = sum(sign * side.mean for sign, side in sides)
    units = bootstrap.unit_count
    error = float(np.std(sum(sign * side.over_both for sign, side in sides)) * np.sqrt(units / (units - 1)))
    parts = [(float(np.var(sum(sign * side.over_trials for sign, side in sides))), units - 1)]
    parts += [(side.seed_variance, side.seeds - 1) for _, side in sides if side.seeds > 1]
    if not error or not (variance := sum(part for part, _ in parts)):
        return Difference(value, (value, value), float(value == 0))
    freedom = variance**2 / sum(part**2 / count for part, count in parts)
    reach = float(error * special.stdtrit(freedom, 1 - SIGNIFICANCE / 2))
    return Difference(value, (value - reach, value + reach), float(2 * special.stdtr(freedom, -abs(value) / error)))


def interval(bootstrap: Resamples, eer: SeededEer) -> tuple[float, float]:
    low, high = bootstrap.interval(eer.over_trials)
    lowest, highest = difference(bootstrap, eer).interval if eer.seed_variance else (eer.mean, eer.mean)
    return max(0.0, min(low, lowest)), min(1.0, max(high, highest))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of any false claim among them stays below the level that they are held to."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0).tolist()
